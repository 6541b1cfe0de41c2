"""What the tissues' names mean: their places in a head, default conductivities and numberings."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.arrays import Bools
from headfem.core.errors import HeadFemError, check_choice, listing
from headfem.core.log import note
from headfem.head.tissue_names import has_a_layer, resembled
from headfem.head.tissues import BRAIN_TISSUES, Tissue, shell_names

type Numbering = str | Mapping[int, str] | Sequence[str]
type Conductivities = Mapping[str, ArrayLike]

# A tissue's role is that of the first of these words in its name: "left grey" is brain.
_ROLES = {
    "fluid": ("csf", "blood", "ventricle", "ventricles"),
    "bone": ("skull", "bone", "compact", "spongy"),
    "brain": (*BRAIN_TISSUES, "gray", "gm", "wm", "cortex", "cerebellum", "brainstem"),
    "soft": ("scalp", "skin", "eye", "muscle", "cartilage", "fat"),
    "air": ("air",),
    "opening": ("opening",),
}
CONTENTS = ("brain", "fluid")  # the roles inside the skull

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
THREE_LAYERS = {**DEFAULT_CONDUCTIVITIES, "brain": 0.3, "skull": 0.006, "scalp": 0.3}  # MNE's

# The tissues of labels 1, 2, ..., or for DUNEuro of 0, 1, ...
PRESETS = {
    "simnibs": "white grey csf skull scalp eye compact spongy blood muscle cartilage fat",
    "spm": "grey white csf skull scalp air",
    "fieldtrip": "scalp skull brain",
    "fieldtrip5": "csf grey scalp skull white",
    "mcx": "scalp skull csf grey white air",
    "duneuro": "scalp skull csf brain",
    "brain2mesh": "scalp skull csf grey white air",
    "roast": "white grey csf skull scalp air",
    "brainweb": "csf grey white fat muscle_and_skin scalp skull glial_matter connective",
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
        preset = tissues.casefold()
        return dict(enumerate(PRESETS[preset].split(), int(preset != "duneuro")))
    try:
        pairs = tissues.items() if isinstance(tissues, Mapping) else enumerate(tissues or (), 1)
        return {int(label): usual_name(name) for label, name in pairs}
    except (TypeError, ValueError) as error:
        raise HeadFemError(
            f"tissues is {tissues!r}. Map whole numbers to names, as in {{1: 'scalp'}}."
        ) from error


def with_stated_names(
    source: str, stated: Mapping[int, str], given: Mapping[int, str]
) -> dict[int, str]:
    """A file's own names of its labels, with the user's. Ones that contradict it are refused."""
    for label in sorted(stated.keys() & given.keys()):
        own, other = stated[label], given[label]
        kinds = {resembled(own), resembled(other)}
        if None not in kinds and (role(own) != role(other) or kinds == {"grey", "white"}):
            raise HeadFemError(
                f"{source} names its label {label} {own}, but tissues makes it {other}. Leave "
                "tissues out, and the file's names are used."
            )
    return {**stated, **given}


def by_name(conductivities: Any, names: Mapping[int, str]) -> dict[str, ArrayLike]:
    """Conductivities of numbered tissues, whether their keys are names or labels."""
    if conductivities is None:
        return {}
    if not isinstance(conductivities, Mapping):
        raise HeadFemError(
            "Labels have no order from the inside out. Give conductivities by name, as in "
            "{'skull': 0.01}."
        )
    return {usual_name(names.get(key, key)): value for key, value in conductivities.items()}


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
    if isinstance(conductivities, str | os.PathLike):
        raise HeadFemError(f"conductivities is {conductivities}. Give numbers here, not a file.")
    if conductivities is None or isinstance(conductivities, Mapping):
        given = {usual_name(name): value for name, value in (conductivities or {}).items()}
    else:
        values: list[Any] = (
            list(conductivities) if np.iterable(conductivities) else [conductivities]
        )
        if len(values) != len(names):
            raise HeadFemError(
                f"There are {len(values)} conductivities for {len(names)} tissues "
                f"({listing(names, 20)}). Give one each in that order, or give them by name."
            )
        given = dict(zip(names, values, strict=True))
    chosen = {**defaults, **given}
    like = {name: kind for name in names if name not in chosen and (kind := resembled(name))}
    used = {*names, *like.values()}
    spare = [Tissue(name, value).name for name, value in given.items() if name not in used]
    if unknown := [name for name in spare if name not in DEFAULT_CONDUCTIVITIES]:
        raise HeadFemError(f"This head has no {listing(unknown)}. Use: {listing(names, 20)}.")
    if spare:
        note(f"This head has no {listing(spare)}, so that conductivity is not used.")
    chosen |= {name: chosen.get(kind, DEFAULT_CONDUCTIVITIES[kind]) for name, kind in like.items()}
    if missing := [name for name in names if name not in chosen]:
        raise HeadFemError(
            f"There is no default conductivity for {listing(missing)}. Give one in S/m."
        )
    tissues = tuple(Tissue(name, chosen[name]) for name in names)
    if like:
        pairs = listing((f"{name} as {kind}" for name, kind in like.items()), 20)
        note(f"Tissues with no conductivity of their own conduct like a similar one: {pairs}.")
    if max(np.max(tissue.conductivity) for tissue in tissues) < 0.005:
        note("The conductivities look like S/mm, but were read as S/m. Multiply them by 1000.")
    return tissues


def role(name: str) -> str | None:
    """Which of brain, fluid, bone, soft, air and opening a tissue is, if its name tells."""
    words = set(re.findall("[a-z]+", name.casefold()))
    if not any(map(words.intersection, _ROLES.values())) and has_a_layer(name):
        words = {resembled(name)}
    return next((key for key, known in _ROLES.items() if words.intersection(known)), None)


def having(tissues: Sequence[Tissue], *roles: str | None) -> Bools:
    """Whether each tissue has one of the roles. Index it by labels to mark cells."""
    return np.array([role(tissue.name) in roles for tissue in tissues])


def brain_layers(tissues: Sequence[Tissue]) -> int:
    """How many of these nested layers lie inside the cortex."""
    return int(np.flatnonzero(having(tissues, "brain")).max(initial=0)) + 1


def layer_names(tissues: Sequence[str] | None, count: int) -> list[str]:
    """The names of nested layers: those given, or the usual ones."""
    if tissues is None:
        return list(shell_names(count))
    if isinstance(tissues, str | Mapping) or len(tissues) != count:
        raise HeadFemError(
            f"tissues is {tissues!r}, and there are {count} layers. List one name for each, from "
            "the inside out."
        )
    return [usual_name(name) for name in tissues]
