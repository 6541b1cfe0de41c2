"""What each channel measures, as weights on electrodes. Nothing else decides that.

A referential channel reads its electrode against a reference that all such channels share. A
bipolar one, named like "Fp1-F7", reads one electrode against another. A reference or an electrode
without a position is one more unknown potential, which the differences between channels remove.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.core.names import is_other_signal, match_names, modern, plain, standard_direction
from headfem.geometry.tetrahedra import components

type Ends = tuple[str, str | None]  # an electrode, and its own reference if it has one

_DASHES = "-‐‑‒–—−"
_EARS = ("a1", "a2", "m1", "m2")
_NUMBERED = re.compile(r"\s*(\D+?)\s*\d+\s*")


@dataclass(frozen=True, eq=False)
class Derivations:
    """The channels that say something about some electrodes.

    Attributes
    ----------
    channels, electrodes
        Their places in the lists that ``derive`` was given, in the electrodes' order.
    ends : (channels, 2)
        Each channel is the first potential minus the second. Numbers below ``len(electrodes)``
        are those electrodes, and the rest are potentials at unknown places.
    """

    channels: list[int]
    electrodes: list[int]
    ends: Ints

    @classmethod
    def referential(cls, places: Sequence[int]) -> "Derivations":
        """One channel for each of these electrodes, against a common reference."""
        count = len(places)
        return cls(list(places), list(places), np.c_[np.arange(count), np.full(count, count)])

    @cached_property
    def is_referential(self) -> bool:
        """Whether channel i is electrode i against the common reference."""
        return np.array_equal(self.ends, self.referential(self.electrodes).ends)

    @cached_property
    def weights(self) -> Floats:
        """(channels, electrodes): the channels read ``weights @ u``, but for unknown places."""
        return self._incidence[:, : len(self.electrodes)]

    @cached_property
    def groups(self) -> Ints:
        """(electrodes,): the channels tell the difference between two of the same group."""
        linked = components(self._incidence.shape[1], *self.ends.T)[: len(self.electrodes)]
        return np.unique(linked, return_inverse=True)[1]

    def potentials(self, values: Floats) -> Floats:
        """From (channels, ...) to (electrodes, ...), with zero mean in each group."""
        return values - values.mean(axis=0) if self.is_referential else self._inverse @ values

    @cached_property
    def _incidence(self) -> Floats:
        unit = np.eye(self.ends.max() + 1)
        return unit[self.ends[:, 0]] - unit[self.ends[:, 1]]

    @cached_property
    def _inverse(self) -> Floats:
        inverse = np.linalg.pinv(self._incidence, rtol=1e-10)[: len(self.electrodes)]
        same = self.groups[:, None] == self.groups
        return np.asarray(inverse - same / same.sum(axis=1) @ inverse)


def derive(channels: Sequence[str], known: Sequence[str]) -> Derivations:
    """Match channels to the electrodes with these names. Those that link no two are left out."""
    ends = split_names(channels, known)
    exact = {name: place for place, name in enumerate(known)}
    spelt = {key(name): place for key in (modern, plain) for name, place in exact.items()}
    single = [i for i, (_, reference) in enumerate(ends) if reference is None]
    wanted = [channels[i] if channels[i] in exact else ends[i][0] for i in single]
    # Each end is an electrode's place, or else the name of a potential at an unknown place.
    links: dict[int, tuple[int | str, ...]] = {
        i: (at, "")
        for i, at in zip(single, match_names(wanted, known), strict=True)
        if at is not None
    }
    starts = {modern(start) for start, reference in ends if reference}
    for i, (start, reference) in enumerate(ends):
        if reference is None:
            continue
        pair = [
            spelt.get(plain(end), spelt.get(modern(end), modern(end))) for end in ends[i] if end
        ]
        if channels[i] in exact and isinstance(pair[0], str):
            if modern(reference) in starts:
                raise HeadFemError(
                    f"{channels[i]} is a bipolar channel, and no electrode. Give the positions of "
                    f"{start}, {reference} and the other electrodes under their own names."
                )
            pair[0] = exact[channels[i]]  # named after its reference too, as in "C3-A2"
        if any(isinstance(end, int) for end in pair):
            links[i] = tuple(pair)
    found = _numbered(links)
    if not links:
        return found
    alone = np.flatnonzero(np.bincount(found.groups)[found.groups] == 1)
    idle = {found.electrodes[i] for i in alone}
    return _numbered({i: pair for i, pair in links.items() if not idle.intersection(pair)})


def _numbered(links: dict[int, tuple[int | str, ...]]) -> Derivations:
    every = {end for pair in links.values() for end in pair}
    electrodes = sorted(end for end in every if isinstance(end, int))
    unknown = sorted(end for end in every if isinstance(end, str))
    number = {end: n for n, end in enumerate([*electrodes, *unknown])}
    rows = sorted(([number[end] for end in pair], i) for i, pair in links.items())
    ends = np.array([pair for pair, _ in rows], np.int64).reshape(-1, 2)
    return Derivations([i for _, i in rows], electrodes, ends)


def split_names(channels: Sequence[str], known: Collection[str] = ()) -> list[Ends]:
    """Each channel's electrode and own reference, as far as the names tell.

    One reference that most channels name, as in Fp1-A1 and Cz-A1, is the common one.
    """
    electrodes = {key(name) for name in known for key in (plain, modern)}
    starts = {plain(re.split(f"[{_DASHES}]", name)[0]) for name in channels if _has_dash(name)}
    ends = [_split(name, electrodes, starts) for name in channels]
    references = [modern(reference) for _, reference in ends if reference]
    if len(set(references)) == 1 and len(references) > len(channels) / 2:
        return [(start, None) for start, _ in ends]
    return ends


def _split(name: str, electrodes: set[str], starts: set[str]) -> Ends:
    if is_other_signal(name) or _is_standard(name):
        return name, None
    # MNE numbers a channel that a file holds twice: T8-P8-0 and T8-P8-1.
    bare = re.sub(rf"([{_DASHES}].+)-\d$", r"\1", name)
    cuts = [
        (bare[: mark.start()].strip(), mark[0], bare[mark.end() :].strip())
        for mark in re.finditer(rf"(?<=.)[{_DASHES}:/_](?=.)", bare)
    ]
    for a, mark, b in cuts:
        both = all(modern(end) in electrodes or _is_standard(end) for end in (a, b))
        if (both and plain(b) != "ref") or (_has_dash(mark) and _prefix(a) == _prefix(b) != ""):
            return (a, b) if modern(a) != modern(b) else (name, None)
    if modern(name) in electrodes:
        return name, None
    for a, mark, b in cuts:
        if not _has_dash(mark) or plain(name) == plain(a):  # as in E1-REF
            continue
        if _prefix(a) and b.isdigit():  # LA1-2 stands for LA1-LA2
            return a, a.rstrip("0123456789") + b
        chained = plain(b) in starts and not b.isdigit()
        if chained or modern(a) in electrodes or _is_standard(a) or plain(b) in _EARS:
            return a, b
    return name, None


def _has_dash(text: str) -> bool:
    return any(dash in text for dash in _DASHES)


def _prefix(name: str) -> str:
    """The letters of a numbered name, such as the E of E12. Other names have none."""
    return found[1].casefold() if (found := _NUMBERED.fullmatch(name)) else ""


def _is_standard(name: str) -> bool:
    return standard_direction(name) is not None or plain(name) in _EARS


def check_whole(found: Derivations, channels: Sequence[str]) -> None:
    """Refuse channels whose gain would need the position of an electrode that has none."""
    unplaced = (found.ends >= len(found.electrodes)).any(axis=1)
    own = [reference is not None for _, reference in split_names(channels)]
    partial = {i for i, lacks in zip(found.channels, unplaced, strict=True) if lacks and own[i]}
    if missing := sorted(partial | set(range(len(channels))) - set(found.channels)):
        raise HeadFemError(
            f"An electrode of the bipolar or re-referenced channels "
            f"{listing(channels[i] for i in missing)} has no position. Make the forward solution "
            "before re-referencing, or drop those channels."
        )


def channel_gain(found: Derivations, gain: Floats) -> Floats:
    """The gain (channels, ...) in the channels' own order, from that of the electrodes.

    Referential channels get their average as the reference.
    """
    rows = np.tensordot(found.weights, gain, 1)
    if (referential := found.ends[:, 1] >= len(found.electrodes)).any():
        rows[referential] -= rows[referential].mean(axis=0)
    return rows[np.argsort(found.channels)]


def note_unmatched(channels: Sequence[str], known: Sequence[str]) -> None:
    """Say why each of the channels that ``derive`` left out is of no use."""
    electrodes = {modern(name) for name in known}
    placed = {
        name
        for name, ends in zip(channels, split_names(channels, known), strict=True)
        if any(end and modern(end) in electrodes for end in ends)
    }
    if unplaced := [name for name in channels if name not in placed]:
        note(f"There is no electrode for {listing(unplaced, 30)}: left out.")
    if placed:
        note(f"No other channel shares a reference with {listing(sorted(placed), 30)}: left out.")
