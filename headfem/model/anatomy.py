"""What the tissues' names mean: their places in a head, default conductivities and numberings."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.model.errors import HeadFemError, check_choice, listing
from headfem.model.progress import note
from headfem.model.tissues import BRAIN_TISSUES, Tissue

type Numbering = str | Mapping[int, str] | Sequence[str]
type Conductivities = Mapping[str, ArrayLike]

CONTENTS = (*BRAIN_TISSUES, "csf", "blood")  # of the skull
BONE = ("skull", "compact", "spongy")
SOFT = ("scalp", "eye", "muscle", "cartilage", "fat")

# In S/m, from the inside out. docs/heads.md gives the sources.
DEFAULT_CONDUCTIVITIES = {
    "white": 0.14,
    "grey": 0.33,
    "brain": 0.33,
    "csf": 1.79,
    "blood": 0.6,
    "spongy": 0.025,
    "compact": 0.008,
    "skull": 0.01,
    "air": 1e-5,  # a thousandth of bone's: it insulates, and the matrix stays definite
    "eye": 0.5,
    "cartilage": 0.88,
    "muscle": 0.16,
    "fat": 0.078,
    "scalp": 0.43,
}

# The tissues of labels 1, 2, ...
PRESETS = {
    "simnibs": "white grey csf skull scalp eye compact spongy blood muscle cartilage fat",
    "spm": "grey white csf skull scalp air",
    "fieldtrip": "scalp skull brain",
    "fieldtrip5": "csf grey scalp skull white",
    "mcx": "scalp skull csf grey white air",
}

_SYNONYMS = {
    "gray": "grey",
    "gm": "grey",
    "gray matter": "grey",
    "grey matter": "grey",
    "wm": "white",
    "white matter": "white",
    "bone": "skull",
    "compact bone": "compact",
    "spongy bone": "spongy",
    "skin": "scalp",
    "eyes": "eye",
    "eye balls": "eye",
}


def usual_name(name: Any) -> str:
    """Our spelling of a known tissue. Any other name stays as it is."""
    plain = str(name).strip().casefold().replace("_", " ")
    plain = _SYNONYMS.get(plain, plain)
    return plain if plain in DEFAULT_CONDUCTIVITIES else str(name)


def numbered_tissues(tissues: Numbering | None) -> dict[int, str]:
    """The tissue of each label, from a preset's name, a mapping, or the names of 1, 2, ..."""
    if isinstance(tissues, str):
        check_choice("The tissue preset", tissues.casefold(), PRESETS)
        tissues = PRESETS[tissues.casefold()].split()
    try:
        pairs = tissues.items() if isinstance(tissues, Mapping) else enumerate(tissues or (), 1)
        return {int(label): usual_name(name) for label, name in pairs}
    except (TypeError, ValueError) as error:
        raise HeadFemError(
            f"tissues is {tissues!r}. Map whole numbers to names, as in {{1: 'scalp'}}."
        ) from error


def check_labels(source: str, volumes: Mapping[int, float], names: Mapping[int, str]) -> None:
    """Refuse labels with no tissue, given the volume of each in m³."""
    unnamed = [f"{k} ({1e6 * size:.4g} cm³)" for k, size in volumes.items() if k not in names]
    if unnamed:
        raise HeadFemError(
            f"{source} has labels with no tissue: {listing(unnamed, 20)}. Name each in tissues, "
            f"or give a preset: {listing(PRESETS)}."
        )


def inside_out(names: Collection[str]) -> list[str]:
    """Each name once, in the usual order. Unknown tissues come just under the scalp."""
    known = list(DEFAULT_CONDUCTIVITIES)
    return sorted(set(names), key=lambda n: (known.index(n) if n in known else len(known) - 1.5, n))


def make_tissues(
    names: Sequence[str],
    conductivities: Conductivities | ArrayLike | None,
    defaults: Mapping[str, ArrayLike] = DEFAULT_CONDUCTIVITIES,
) -> tuple[Tissue, ...]:
    """Tissues with conductivities given by name, or one for each in order, or by default."""
    if twice := {name for name in names if names.count(name) > 1}:
        raise HeadFemError(f"The tissue {listing(sorted(twice))} stands twice. Rename one layer.")
    if conductivities is None or isinstance(conductivities, Mapping):
        given = {usual_name(name): value for name, value in (conductivities or {}).items()}
    else:
        values: list[Any] = list(conductivities) if np.iterable(conductivities) else [conductivities]  # type: ignore[arg-type]
        if len(values) != len(names):
            raise HeadFemError(
                f"There are {len(values)} conductivities for {len(names)} tissues "
                f"({listing(names, 20)}). Give one each in that order, or give them by name."
            )
        given = dict(zip(names, values, strict=True))
    spare = [Tissue(name, value).name for name, value in given.items() if name not in names]
    if unknown := [name for name in spare if name not in DEFAULT_CONDUCTIVITIES]:
        raise HeadFemError(f"This head has no {listing(unknown)}. Use: {listing(names, 20)}.")
    if spare:
        note(f"This head has no {listing(spare)}, so that conductivity is not used.")
    chosen = {**defaults, **given}
    if missing := [name for name in names if name not in chosen]:
        raise HeadFemError(
            f"There is no default conductivity for {listing(missing)}. Give one in S/m."
        )
    return tuple(Tissue(name, chosen[name]) for name in names)


def tissue_mask(tissues: Sequence[Tissue], names: Collection[str]) -> Any:
    """Whether each tissue is among the names. Index it by labels to mark cells."""
    return np.array([tissue.name in names for tissue in tissues])
