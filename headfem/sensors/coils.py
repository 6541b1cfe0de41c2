"""MEG channels as weighted points, from MNE's coil definitions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.files.foreign import through_mne
from headfem.geometry.transforms import moved, rotation_of

_MU = 1e-7  # μ₀ / 4π, in T·m/A
_PAIRS_AT_ONCE = 2**17  # of a place and a coil's point; such blocks stay in the processor's cache


@dataclass(frozen=True, eq=False, repr=False)
class Coils:
    """MEG channels around a head. Each reads a weighted sum of B · n over some points.

    Attributes
    ----------
    names, kinds
        One for each channel. A kind is MNE's: "grad" reads T/m, and "mag" reads T.
    positions
        (channels, 3) in m, the centres of the coils in the head's frame.
    """

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    positions: Floats
    points: Floats  # (points, 3) in m, those of reference coils included
    normals: Floats  # (points, 3)
    weights: sparse.csr_array  # (channels, points), with any compensation
    projector: Floats  # (channels, channels): what the recording's data have been multiplied by
    setting: Floats  # the recording's head position and grade of compensation
    _skin: Floats | None = None  # the digitised points (n, 3), if a trans placed the coils
    _of_mne: bool = False  # whether that trans was MNE's, which leads to surface RAS

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Coils: {len(self)} MEG channels ({listing(self.names, 4)})>"

    def pick(self, names: Sequence[str]) -> Self:
        """The channels with these names, in this order."""
        if missing := [name for name in names if name not in self.names]:
            raise HeadFemError(
                f"No coil is named {listing(missing)}. Choose from: {listing(self.names)}."
            )
        index = [self.names.index(name) for name in names]
        used = np.unique(self.weights[index].indices)
        return replace(
            self,
            names=tuple(names),
            kinds=tuple(self.kinds[i] for i in index),
            positions=self.positions[index],
            points=self.points[used],
            normals=self.normals[used],
            weights=self.weights[index][:, used],
            projector=self.projector[np.ix_(index, index)],
        )


def coils_of(info: Any, to_mri: Floats, *, ignore_ref: bool = False) -> Coils:
    """The MEG channels of an Info, the bad ones too, moved from MNE's head frame to the MRI's."""
    kinds = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    _check_placed(info, [name for name, kind in kinds.items() if kind in ("mag", "grad")])
    advice = "Check the coil types and the compensation. Give a new type by mne.use_coil_def."
    with through_mne("define the MEG coils", advice) as mne:
        # References matter only to compensated data. MNE refuses KIT's, which never are.
        compensated = bool(info.compensation_grade) and not ignore_ref
        # MNE has no public way to its coil definitions.
        found = mne.forward._prep_meg_channels(info, ignore_ref=not compensated)  # noqa: SLF001
    points, normals, shares = (
        np.concatenate([coil[key] for coil in found["defs"]]) for key in ("rmag", "cosmag", "w")
    )
    starts = np.cumsum([0, *(len(coil["w"]) for coil in found["defs"])])
    weights = sparse.csr_array((shares, np.arange(len(shares)), starts))
    if found["compensator"] is not None:
        weights = sparse.csr_array(found["compensator"]) @ weights
    elif compensated:
        note(
            f"The MEG has compensation of grade {info.compensation_grade}, but its reference "
            "channels were dropped, so the gain is uncompensated. Keep them to model it."
        )
    names = tuple(coil["chname"] for coil in found["defs"])
    centres = np.array([coil["r0"] for coil in found["defs"]])
    return Coils(
        names,
        tuple(kinds[name] for name in names),
        moved(to_mri, centres),
        moved(to_mri, points),
        normals @ rotation_of(to_mri).T,
        weights,
        np.eye(len(names)),
        _setting(info),
    ).pick(found["ch_names"])


def recorded_coils(info: Any, to_mri: Floats) -> Coils:
    """The good MEG channels of an Info, with the projectors that its data have been through."""
    coils = coils_of(info, to_mri)
    if len(good := [name for name in coils.names if name not in info["bads"]]) < 3:
        raise HeadFemError("There are fewer than three good MEG channels. Give more.")
    return replace(coils.pick(good), projector=_projector(info, good))


def placed_by_trans(coils: Coils, skin: Floats, of_mne: bool) -> Coils:
    """The coils, with what can tell later in which of a head's frames their trans ended."""
    return replace(coils, _skin=skin, _of_mne=of_mne)


def placement(coils: Coils) -> tuple[Floats | None, bool]:
    """What ``placed_by_trans`` was given."""
    return coils._skin, coils._of_mne  # noqa: SLF001


def moved_coils(transform: Floats, coils: Coils) -> Coils:
    """The coils after a rigid transform (4, 4) into a head's own frame."""
    return replace(
        coils,
        positions=moved(transform, coils.positions),
        points=moved(transform, coils.points),
        normals=coils.normals @ rotation_of(transform).T,
        _skin=None,
    )


def check_recording(coils: Coils, info: Any) -> None:
    """Refuse a recording that these coils do not describe."""
    _check_placed(info, [name for name in coils.names if name in info["ch_names"]])
    if not np.allclose(_setting(info), coils.setting, atol=1e-4):
        raise HeadFemError(
            "The recording and the coils differ in their head position or compensation. Make the "
            "coils again, from this recording's info."
        )


def _setting(info: Any) -> Floats:
    return np.append(info["dev_head_t"]["trans"], info.compensation_grade or 0)


def _projector(info: Any, names: Sequence[str]) -> Floats:
    vectors = [np.zeros(len(names))]
    for found in (projector["data"] for projector in info["projs"] if projector["active"]):
        for row in found["data"]:
            by_name = dict(zip(found["col_names"], row, strict=True))
            vectors.append(np.array([by_name.get(name, 0.0) for name in names], float))
    removed = orth(np.transpose(vectors), rcond=1e-2)  # MNE's own cut, for vectors that repeat
    return np.asarray(np.eye(len(names)) - removed @ removed.T)


def _check_placed(info: Any, names: list[str]) -> None:
    if not names:
        raise HeadFemError("There is no MEG channel. Give a recording that has some.")
    if info["dev_head_t"] is None or not np.isfinite(info["dev_head_t"]["trans"]).all():
        raise HeadFemError(
            "The recording has no device-to-head transform, so the coils have no place around "
            "the head. Set info['dev_head_t'], from the head position coils or a coregistration."
        )
    frames = {channel["ch_name"]: channel["loc"] for channel in info["chs"]}
    lost = [n for n in names if not (np.isfinite(frames[n]).all() and frames[n][9:].any())]
    if lost:
        raise HeadFemError(
            f"The MEG channels {listing(lost)} have no position or direction. Drop them."
        )


def vector_potential(coils: Coils, places: Floats, directions: Floats) -> Floats:
    """A · d (channels, places, m) for directions d (places, m, 3).

    A(x) = μ₀/4π Σ w n × (x - r) / |x - r|³ is the vector potential of a unit current in a coil,
    and also what the coil reads of a unit current dipole at x in free space.
    """
    centre = coils.points.mean(axis=0)
    r, n, x = coils.points - centre, coils.normals, places - centre
    # |x - r|² and d · n × (x - r) are each a product of two thin matrices, which BLAS does fast.
    r_square = np.column_stack([-2 * r, (r**2).sum(axis=1), np.ones(len(r))])
    x_square = np.column_stack([x, np.ones(len(x)), (x**2).sum(axis=1)])
    r_triple = _MU * np.hstack([n, np.cross(r, n)])
    x_triple = np.concatenate([np.cross(x[:, None], directions), directions], axis=2)
    found = np.empty((len(coils), *directions.shape[:2]))
    size = max(_PAIRS_AT_ONCE // len(r), 16)
    for start in range(0, len(x), size):
        block = slice(start, start + size)
        cubes = r_square @ x_square[block].T
        cubes *= np.sqrt(cubes)
        for m in range(directions.shape[1]):
            terms = r_triple @ x_triple[block, m].T
            terms /= cubes
            found[:, block, m] = coils.weights @ terms
    return found
