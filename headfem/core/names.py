"""Channel names: which spellings mean the same electrode, and where a standard name lies."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, listing

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "o9": "i1", "o10": "i2"}
_REFERENCE = re.compile(r"(?<=\S)[-_: ]+(ref\d?|le|ar|av|avg|car)$")
_OTHER_SIGNAL = re.compile(
    r"eog|ecg|ekg|emg|^(lo|io|so)[12z]$|^[lr]eye$|^sti\b|^sti\d|^(stim|trig|status|marker|event)"
    r"|^(resp|gsr|eda|pulse|pleth|spo2|temp|photic|acc|gyro|meg)"
)
# Rows of the 10-10 system, in tenths of the way from the vertex towards the nasion.
_ROWS = {"n": 5, "fp": 4, "af": 3, "f": 2, "fc": 1, "ft": 1, "c": 0, "t": 0}
_ROWS |= {"cp": -1, "tp": -1, "p": -2, "po": -3, "o": -4, "i": -5}
_TENTH = np.pi / 8


def plain(name: str) -> str:
    """A name without case, padding, signal type, common reference or leading zeros."""
    text = unicodedata.normalize("NFKC", name).casefold().strip().strip(". ")
    text = _REFERENCE.sub("", re.sub(r"^eeg[-_: ]*(?=.)", "", text))
    return re.sub(r"[\s_]", "", re.sub(r"(?<!\d)0+(?=\d)", "", text)).strip(".")


def modern(name: str) -> str:
    """The plain name, with T7, T8, P7, P8, I1 and I2 for T3, T4, T5, T6, O9 and O10."""
    key = plain(name)
    return _OLD_NAMES.get(key, key)


def is_other_signal(name: str) -> bool:
    """Whether the name says that a channel records eyes, heart, muscle, a trigger or the like."""
    return bool(_OTHER_SIGNAL.search(name.casefold().removeprefix("eeg").strip(". -_")))


def match_names(channels: Sequence[str], known: Sequence[str]) -> list[int | None]:
    """For each channel, its place in ``known``, or None. No place is given twice.

    Exact names go first, then other spellings, then the older names of the 10-20 system.
    """
    found: list[int | None] = [None] * len(channels)
    short = _without_shared_reference(channels), _without_shared_reference(known)
    for key, (ours, theirs) in ((str, (channels, known)), (plain, short), (modern, short)):
        places, askers, taken = defaultdict(list), defaultdict(list), set(found)
        for place, name in enumerate(theirs):
            if place not in taken:
                places[key(name)].append(place)
        for index, name in enumerate(ours):
            if found[index] is None and (spelling := key(name)) in places:
                askers[spelling].append(index)
        for spelling, indices in askers.items():
            if len(indices) > 1 or len(places[spelling]) > 1:
                raise HeadFemError(
                    f"The names {listing(repr(channels[i]) for i in indices)} and "
                    f"{listing(repr(known[i]) for i in places[spelling])} match in more than "
                    "one way. Rename or drop one."
                )
            found[indices[0]] = places[spelling][0]
    return found


def _without_shared_reference(names: Sequence[str]) -> Sequence[str]:
    """Turn Fp1-A1, Cz-A1 into Fp1, Cz. A bipolar chain has no shared end, and stays."""
    pairs = {name: name.rpartition("-") for name in names if not is_other_signal(name)}
    ends = [plain(end) for start, _, end in pairs.values() if plain(start) not in ("", "eeg")]
    if len(ends) < 2 or len(set(ends)) > 1:
        return names
    return [(pairs[name][0] or name) if name in pairs else name for name in names]


def standard_direction(name: str) -> Floats | None:
    """Roughly where a 10-10 name lies on a unit sphere in RAS, with Fpz and T7 on the equator."""
    parts = re.fullmatch(r"([a-z]{1,2}?)(z|10|[1-9])", modern(name))
    if parts is None or parts[1] not in _ROWS:
        return None
    row, number = _ROWS[parts[1]], 0 if parts[2] == "z" else int(parts[2])
    column, side = (number + 1) // 2, -1 if number % 2 else 1
    if abs(row) >= 4:  # these rows run along the rim
        azimuth, drop = np.pi / 2 - np.sign(row) * (5 - column) * np.pi / 10, abs(row) - 4
    else:
        azimuth, drop = np.pi / 2 - row * np.pi / 10, max(column - 4, 0)
    point = np.array([side * np.sin(azimuth), np.cos(azimuth), -np.tan(drop * _TENTH)])
    if abs(row) < 4 and column < 4:
        middle = np.array([0, np.sin(row * _TENTH), np.cos(row * _TENTH)])
        point = np.sin(column * _TENTH) * point + np.cos(column * _TENTH) * middle
    return point / np.linalg.norm(point)
