import mne
import numpy as np
import pytest

from headfem import HeadFemError
from headfem.core import names


@pytest.mark.parametrize(
    ("channel", "site"),
    [
        ("Fc5.", "FC5"),
        ("FPZ", "Fpz"),
        ("EEG Fp1-REF", "Fp1"),
        ("EEG T3-LE", "T7"),
        ("T3", "T7"),
        (" cz.. ", "Cz"),
        ("EEG 007", "EEG007"),
    ],
)
def test_spellings_match(channel, site):
    known = ["FC5", "Fpz", "Fp1", "T7", "Cz", "EEG007", "EEG070"]
    assert names.match_names([channel, "unknown"], known) == [known.index(site), None]


def test_an_old_name_keeps_its_own_row():
    assert names.match_names(["t7", "t3"], ["T3", "T7"]) == [1, 0]


def test_two_spellings_of_one_name_are_refused():
    with pytest.raises(HeadFemError, match="more than one way"):
        names.match_names(["CZ", "cz."], ["Cz"])


def test_other_signals_are_known_by_name():
    assert all(map(names.is_other_signal, ["EOG1", "vEOG", "EEG EKG1-REF", "STI 014", "Status"]))
    assert not any(map(names.is_other_signal, ["E1", "O1", "Iz", "EEG 001", "POz"]))


def test_standard_directions_agree_with_a_makers_cap():
    cap = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    cosines = [names.standard_direction(n) @ p / np.linalg.norm(p) for n, p in cap.items()]
    assert np.min(cosines) > np.cos(np.radians(10))
