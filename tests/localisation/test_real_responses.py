"""Real averages on the template. benchmarks/real.py has many more, beside MNE's methods."""

import mne
import numpy as np
import pytest
from scipy.spatial import KDTree

import headfem as hf

GOOD = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "C3",
    "Cz",
    "C4",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
    "T7",
    "T8",
]


@pytest.fixture(scope="module")
def cases(benchmark_script):
    return benchmark_script("real_cases")


@pytest.fixture(scope="module")
def visual(data, template):
    files = sorted(data.glob("known-sources/visual-p1/*.fif"))
    averages = [mne.read_evokeds(file, 1, verbose="error") for file in files]
    return averages, hf.align_electrodes(template, averages[0]).electrodes


def test_the_visual_p1_lies_in_the_visual_cortex(data, template, cases, visual):
    region, (averages, cap) = KDTree(cases.region(data, cases.VISUAL)), visual
    imager = hf.current_imager(template, cap, template.source_space(), "adaptive", "dipole")
    for evoked in averages:
        fit = hf.fit_dipoles(template, cap, evoked, window=(0.1, 0.14))
        image = imager.apply(evoked, window=(0.1, 0.14))
        assert region.query(fit.positions[0])[0] < 0.02
        assert region.query(image.peaks(1, time=0.12).positions[0])[0] < 0.02
        assert image.settings["chain_agreement"] > 0.9


def test_a_difference_before_the_stimulus_is_told_apart_holds_no_dipole(data, template, visual):
    for file in data.glob("known-sources/visual-p1/*.fif"):
        difference = mne.read_evokeds(file, 2, verbose="error")
        assert not len(hf.fit_dipoles(template, visual[1], difference, window=(0, 0.08)).positions)


def test_a_spike_with_names_alone_lies_in_its_temporal_lobe(data, template, cases):
    spike = mne.read_evokeds(data / "known-sources/spike-ave.fif", 0, verbose="error").pick(GOOD)
    cap = hf.align_electrodes(template, spike).electrodes
    fit = hf.fit_dipoles(template, cap, spike, window=(-0.014, 0))
    assert KDTree(cases.region(data, cases.TEMPORAL, ("lh",))).query(fit.positions[0])[0] < 0.02


def test_the_template_and_a_standard_cap_widen_the_error_bars(template):
    by_names = hf.align_electrodes(template, mne.create_info(GOOD, 100, "eeg")).electrodes
    measured = hf.Electrodes(by_names.names, by_names.positions)
    fields = hf.electrode_fields(template, measured)
    eeg = hf.lead_field(fields, None, [0.03, -0.02, 0.05]).apply([0, 1e-8, 1e-8])

    def variance(head, cap, anatomy):
        error = hf.ModelError(1, 0.003, anatomy)
        return np.trace(hf.fit_dipoles(head, cap, eeg, 1, model_error=error).covariance[0])

    plain = variance(fields, measured, 0)
    assert variance(fields, measured, 0.012) - plain == pytest.approx(0.012**2)
    assert variance(fields, measured, "auto") - plain > 0.005**2
    assert variance(fields, by_names, 0) - plain > 0.004**2
    narrow, wide = (
        hf.cortical_imager(template, measured, model_error=hf.ModelError(1, 0, anatomy)).apply(eeg)
        for anatomy in (0, "auto")
    )
    np.testing.assert_array_equal(narrow.potential, wide.potential)
    assert (wide.std >= narrow.std).all() and wide.std.mean() > narrow.std.mean()
