"""What a run over a BIDS dataset is asked to do, as plain settings in SI."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from headfem.alignment.routes import METHODS
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.meshing.options import edge_size
from headfem.pipelines.image import Imaging
from headfem.recordings.average import Averaging

ANATOMIES = ("auto", "freesurfer", "t1", "template")


@dataclass(frozen=True, kw_only=True)
class Study:
    """A dataset, a part of it, and how to image that. ``options`` go into each report."""

    root: Path
    out: Path
    labels: Sequence[str] = ()
    tasks: Sequence[str] = ()
    anatomy: str = "auto"
    template_for: Sequence[str] = ()
    freesurfer: Path | None = None
    resolution: str | float = "medium"
    force: bool = False
    conductivities: Mapping[str, float] | None = None
    electrodes: str | None = None
    align: str = "auto"
    unit: str | None = None
    averaging: Averaging = field(default_factory=Averaging)
    imaging: Imaging = field(default_factory=Imaging)
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("--anatomy", self.anatomy, ANATOMIES)
        check_choice("--align", self.align, METHODS)
        edge_size(self.resolution, 1)
        self.averaging.check(np.inf)
        if not isinstance(self.conductivities or {}, Mapping):
            raise HeadFemError(
                "Heads differ in their tissues, so give --conductivities by name: skull=0.01"
            )
        for name, value in (self.conductivities or {}).items():
            check_positive(f"The conductivity of {name}", value)

    @property
    def desc(self) -> str:
        """The BIDS label that keeps the results of one condition apart from another's."""
        event = self.averaging.event
        names = [event] if isinstance(event, str | int) else list(event or ())
        return "continuous" if self.averaging.continuous else as_label(sorted(map(str, names)))

    def settings(self) -> dict[str, Any]:
        """All that an image depends on, besides the files."""
        names = ("resolution", "force", "conductivities", "electrodes", "align", "unit")
        own = {name: getattr(self, name) for name in names}
        return own | asdict(self.averaging) | asdict(self.imaging)


def subjects_of(labels: Sequence[str]) -> list[str]:
    """The folders' names for labels with or without "sub-"."""
    return [f"sub-{label.rstrip('/').removeprefix('sub-')}" for label in labels]


def as_label(names: Sequence[str]) -> str:
    """Names of events as a label, which BIDS allows only letters, digits and plus signs."""

    def spelt(name: str) -> str:
        plain = re.sub(r"[\s/_]|(?<=\w)-(?=[A-Za-z])", "", name)
        return re.sub(r"[^A-Za-z0-9]", lambda sign: f"x{ord(sign[0]):x}", plain) or "x"

    return "+".join(map(spelt, names))[:100]
