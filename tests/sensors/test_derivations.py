"""Channels that are differences between electrodes give the potentials that made them."""

from itertools import pairwise

import mne
import numpy as np
import pytest

import headfem as hf
from headfem.sensors.derivations import derive, split_names

SITES = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
CAP = hf.Electrodes(list(SITES), [0.092 * p / np.linalg.norm(p) for p in SITES.values()])
SOURCE = [(0.02, -0.025, 0.045)]
CHAINS = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2", "C3 Cz C4"]
PAIRS = [pair for chain in CHAINS for pair in pairwise(chain.split())]


@pytest.fixture
def volts(three_shells):
    return dict(
        zip(CAP.names, 2e-8 * three_shells.dipole_gain(CAP.positions, SOURCE)[:, 0, 2], strict=True)
    )


def evoked(channels):
    return mne.EvokedArray(
        np.c_[list(channels.values())], mne.create_info(list(channels), 99, "eeg")
    )


def placed(channels):
    sites = dict(zip(CAP.names, CAP.positions, strict=True))
    return evoked(channels).set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))


def bipolar_by_mne(volts, pairs=PAIRS, **options):
    anodes, cathodes = map(list, zip(*pairs, strict=True))
    made = mne.set_bipolar_reference(placed(volts), anodes, cathodes, verbose="error", **options)
    return made.pick(made.ch_names[-len(pairs) :])


def assert_potentials(image, volts):
    truth = np.array([volts[name] for name in image.electrodes.names])
    np.testing.assert_allclose(image.data[:, 0], truth - truth.mean(), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("EEG Fp1-F7", ("EEG Fp1", "F7")),
        ("Fp1 – F7", ("Fp1", "F7")),
        ("FP1:F7", ("FP1", "F7")),
        ("T8-P8-1", ("T8", "P8")),
        ("EEG 011-EEG 012", ("EEG 011", "EEG 012")),
        ("E7-M2", ("E7", "M2")),
        ("LA1-2", ("LA1", "LA2")),
        *((name, (name, None)) for name in ("EEG Fp1-REF", "E3-REF", "A-01", "EEG-Cz", "S1-Cz")),
    ],
)
def test_names_tell_the_ends(name, ends):
    assert split_names([name, "Oz", "Pz"])[0] == ends


def test_a_reference_that_all_share_is_the_common_one():
    found = derive(["Fp1–A1", "F7–A1", "Cz–A1"], ["A1", "Cz", "F7", "Fp1"])
    assert found.is_referential
    assert (found.channels, found.electrodes) == ([2, 1, 0], [1, 2, 3])


@pytest.mark.parametrize("mark", ["-", "–", " - ", ":"])
def test_chains_survive_reading(three_shells, volts, mark):
    chain = evoked({f"{a}{mark}{b}": volts[a] - volts[b] for a, b in PAIRS})
    assert_potentials(hf.cortical_imager(three_shells, CAP).apply(hf.read_evoked(chain)), volts)


def test_referential_and_bipolar_channels_mix(three_shells, volts):
    channels = {name: volts[name] - volts["Oz"] for name in CAP.names if name not in ("T7", "Oz")}
    mixed = evoked(channels | {"T7-C3": volts["T7"] - volts["C3"]})
    image = hf.cortical_imager(three_shells, CAP).apply(hf.read_evoked(mixed))
    assert len(image.electrodes) == 31
    assert_potentials(image, volts)


def test_a_chain_passes_an_electrode_without_a_position(three_shells, volts):
    chain = evoked({f"{a}-{b}": volts[a] - volts[b] for a, b in PAIRS})
    cap = CAP.pick([name for name in CAP.names if name != "Cz"])
    assert_potentials(hf.cortical_imager(three_shells, cap).apply(chain), volts)


def test_each_side_against_a_mastoid_without_a_position(volts):
    left = {name: CAP.positions[i, 0] < 0 for i, name in enumerate(CAP.names)}
    names = [f"{name}-{'M2' if left[name] else 'M1'}" for name in CAP.names]
    groups = derive(names, CAP.names).groups
    assert (groups == groups[0]).tolist() == list(left.values())


def test_a_lone_referential_channel_is_explained(three_shells, volts, caplog):
    channels = {f"{a}-{b}": volts[a] - volts[b] for a, b in PAIRS} | {"Pz": 1e-3}
    assert_potentials(hf.cortical_imager(three_shells, CAP).apply(evoked(channels)), volts)
    assert "No other channel shares a reference with Pz" in caplog.text


def test_mnes_bipolar_channels_give_their_electrodes(three_shells, volts, caplog):
    made = bipolar_by_mne(volts)
    cap = hf.read_electrodes(made)
    misses = np.linalg.norm(cap.positions - CAP.pick(cap.names).positions, axis=1)
    assert cap.names[-2:] == ("O1", "O2")
    assert "no position for O1, O2" in caplog.text
    assert misses[:-2].max() < 1e-6
    assert misses.max() < 0.012  # a fifth of the way to the next electrode
    assert_potentials(hf.cortical_imager(three_shells, cap).apply(made), volts)


def test_bipolar_channels_are_never_taken_for_electrodes(three_shells, volts, caplog):
    made = bipolar_by_mne(volts)
    middles = [CAP.pick(pair).positions.sum(axis=0) for pair in PAIRS]
    cap = hf.Electrodes(made.ch_names, [0.092 * p / np.linalg.norm(p) for p in middles])
    with pytest.raises(hf.HeadFemError, match="is a bipolar channel"):
        hf.cortical_imager(three_shells, cap).apply(made)
    renamed = mne.set_bipolar_reference(placed(volts), "F7", "F8", verbose="error")
    renamed.rename_channels({"F7-F8": "F7"})
    assert "F7" not in hf.cortical_imager(three_shells, CAP).apply(renamed).electrodes.names
    assert "do not tell their electrodes" in caplog.text


def test_the_forward_solution_has_a_row_for_each_difference(ball, three_shells, volts):
    ring = list(pairwise(["Fz", "C4", "Pz", "C3", "Fz"]))
    src = mne.setup_volume_source_space(pos={"rr": np.array(SOURCE), "nn": np.eye(3)[:1]})
    forward = hf.make_forward_solution(bipolar_by_mne(volts, ring).info, None, src, ball)
    truth = np.array([volts[a] - volts[b] for a, b in ring])
    # The coarse mesh is within 2 % of the series.
    assert np.linalg.norm(2e-8 * forward["sol"]["data"][:, 2] - truth) < 0.02 * np.linalg.norm(
        truth
    )
    numbered = bipolar_by_mne(volts, ring[:3], ch_name=["E1-E2", "E2-E3", "E3-E4"])
    with pytest.raises(hf.HeadFemError, match="E3-E4 has no position"):
        hf.make_forward_solution(numbered.info, None, src, ball)


def test_current_source_density_is_refused(three_shells, volts):
    density = mne.preprocessing.compute_current_source_density(placed(volts), (0, 0, 0, 0.092))
    for use in (hf.read_evoked, hf.cortical_imager(three_shells, CAP).apply):
        with pytest.raises(hf.HeadFemError, match="current source density"):
            use(density)


def test_a_covariances_bad_channels_are_left_out(three_shells, volts):
    covariance = mne.Covariance(np.full(32, 1e-14), list(CAP.names), ["Cz"], [], 500)
    imager = hf.cortical_imager(three_shells, CAP)
    for data in (evoked(volts | {"Cz": 1e-4}), list((volts | {"Cz": 1e-4}).values())):
        image = imager.apply(data, noise_cov=covariance)
        assert set(CAP.names) - set(image.electrodes.names) == {"Cz"}
