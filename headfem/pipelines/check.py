"""What files hold, and what is wrong with them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from headfem.alignment.align import align_electrodes
from headfem.alignment.seat import gaps_in_words
from headfem.alignment.trans import read_landmarks, read_trans
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import collected_notes
from headfem.files.archive import archive_kind
from headfem.files.atomic import existing
from headfem.files.fif import NamedSurface
from headfem.files.foreign import through_mne
from headfem.files.recordings.open import check_size, is_recording, open_recording
from headfem.geometry import transforms
from headfem.head.anatomy import Numbering, numbered_tissues, with_stated_names
from headfem.head.head import Head
from headfem.head.inspect import Facts, extent, head_facts, in_mm, leaks
from headfem.head.plot import plot_head
from headfem.meshing.convert import adopted, read_head
from headfem.meshing.formats.surface_sets import holds_surfaces, read_layers
from headfem.meshing.plot import plot_labels, plot_layers
from headfem.meshing.surfaces import surfaces_in_metres
from headfem.meshing.triangles.layers import closed_layers, edge_length
from headfem.meshing.triangles.repair import repaired
from headfem.meshing.volume.envelopes import cropped, label_faults
from headfem.meshing.volume.read import holds_labels, read_segmentation
from headfem.pipelines.load import load
from headfem.recordings.covariance import read_covariance
from headfem.recordings.events import find_events, segments
from headfem.sensors.axes import cap_axes
from headfem.sensors.electrodes import Electrodes, check_distinct
from headfem.sensors.layouts import with_layout_placed
from headfem.sensors.read import listed_electrodes, read_electrodes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MESHES = (".head", ".msh", ".vtu", ".vtk", ".xdmf", ".xmf", ".mesh", ".meshb", ".inp", ".med")
_FIF = (".fif", ".fif.gz")


@dataclass
class Finding:
    """What one file holds, or several together."""

    name: str
    facts: Facts = field(default_factory=list)
    fault: str | None = None


class Check:
    """Looks at files one by one, and then at how they go together."""

    def __init__(self, tissues: Numbering | None, unit: str | float | None, trans: Any) -> None:
        self._names, self._unit, self._trans = numbered_tissues(tissues), unit, trans
        self._heads: list[tuple[str, Head]] = []
        self._caps: list[tuple[str, Electrodes]] = []
        self._layers: list[NamedSurface] = []
        self.picture: Callable[[], Figure] | None = None

    def run(self, paths: Sequence[Path]) -> Iterator[Finding]:
        """A finding for each file, for the surfaces together, and for each cap on each head."""
        for path in paths:
            yield _finding(str(path), self._file, path)
        if self._layers:
            yield _finding("The surfaces", self._nesting)
        for head_name, head in self._heads:
            self.picture = lambda head=head: plot_head(head)
            for name, cap in self._caps:
                yield _finding(f"{name} on {head_name}", self._seating, head, cap)

    def _file(self, facts: Facts, given: Path) -> None:
        path = existing(given)
        name = path.name.lower()
        if is_recording(path):
            self._recording(facts, path)
        elif holds_surfaces(path):
            self._surfaces(facts, path)
        elif (kind := archive_kind(path)) not in (None, "head") or (
            name.endswith(".npz") and not kind
        ):
            facts.append(("holds", repr(load(path)).strip("<>")))
        elif holds_labels(path):
            self._volume(facts, path)
        elif kind or name.endswith(_MESHES):
            self._head(facts, path)
        elif name.endswith(".mat"):
            _first_that_fits(facts, path, [self._head, self._volume, self._recording])
        elif name.endswith(_FIF):
            # A forward solution holds a transform too, so it is tried first.
            readers = self._recording, self._surfaces, _forward, self._transform, _covariance
            _first_that_fits(facts, path, [*readers, self._electrodes, _landmarks])
        else:
            others = [self._recording] if name.endswith((".dat", ".data", ".raw")) else []
            tables = self._transform, self._electrodes, _landmarks
            _first_that_fits(facts, path, [*tables, *others], blame=1)

    def _head(self, facts: Facts, path: Path) -> None:
        stored = path.suffix.lower() == ".head" or archive_kind(path) is not None
        head = (
            read_head(path) if stored else adopted(path, self._names, None, self._unit, draft=True)
        )
        facts += [("holds", "a head"), *head_facts(head, conductivities=stored)]
        if head.frame is not None:
            facts.append(("frame", _frame_in_words(head)))
        facts += [("note", text) for text in head.notes if stored]
        self._heads.append((path.name, head))
        if any(label == "leaks" for label, _ in facts) and len(leaks(head)):
            raise HeadFemError(
                "Current can leave the brain without crossing bone. Unless these openings are "
                "meant, mesh the segmentation with headfem mesh labels, which closes the skull."
            )

    def _volume(self, facts: Facts, path: Path) -> None:
        volume = read_segmentation([path], self._unit)
        names = with_stated_names(volume.name, volume.names, self._names)
        volume.check_kind(names)
        sides = 1e3 * np.linalg.norm(volume.affine[:3, :3], axis=0)
        voxels = "{} x {} x {} of {:.3g} x {:.3g} x {:.3g} mm".format(*volume.labels.shape, *sides)
        facts += [("holds", "tissue labels"), ("voxels used", voxels)]
        facts.append(("extent", extent(np.array(volume.box))))
        for label, size in volume.volumes.items():
            name = f", {names[label]}" if label in names else ""
            facts.append((f"label {label}", f"{1e6 * size:,.1f} cm³{name}"))
        self.picture = lambda: plot_labels(volume, names)
        if not names:
            facts.append(("leaks", "unknown: name the labels with --tissues"))
            return
        volume.check(names)
        inner, head, repairs = cropped(volume, names)
        repairs += label_faults(inner, names, head)
        facts += [("meshing repairs", text) for text in repairs or ["nothing"]]

    def _surfaces(self, facts: Facts, path: Path) -> None:
        found = read_layers([path])[0]
        facts.append(("holds", "a surface" if len(found) == 1 else f"{len(found)} surfaces"))
        for layer, (name, surface) in zip(
            found, surfaces_in_metres(found, self._unit)[0], strict=True
        ):
            size = f"{len(surface.points):,} points, edges of {1e3 * edge_length(surface):.1f} mm"
            facts.append((name if len(found) > 1 else "size", f"{size}, {extent(surface.points)}"))
            self._layers.append(layer._replace(surface=surface, unit="m"))

    def _nesting(self, facts: Facts) -> None:
        named = [(layer.name, layer.surface) for layer in self._layers]
        self.picture = lambda: plot_layers(named)
        layers, inner = closed_layers(named)[0], None
        for name, surface in layers:
            text = f"closed, round {1e6 * surface.volume:,.0f} cm³"
            if inner is not None:
                gaps = (
                    1e3 * surface.project(inner.points[:: len(inner.points) // 4000 + 1]).distances
                )
                text += f"; layer a median {np.median(gaps):.1f} mm thick, least {gaps.min():.1f}"
            facts.append((name, text))
            inner = surface
        repairs = repaired(*zip(*layers, strict=True))[1]
        facts.append(("crossings", "small: meshing repairs them" if repairs else "none"))

    def _recording(self, facts: Facts, path: Path) -> None:
        parts = [with_layout_placed(part) for part in open_recording(path)]
        first, info = parts[0], parts[0].info
        kinds = Counter(info.get_channel_types())
        facts += [("holds", "a recording"), ("channels", _counted(kinds))]
        facts.append(("samples", f"{len(first.times):,} at {info['sfreq']:g} Hz"))
        facts.append(("bad channels", listing(info["bads"]) or "none marked"))
        if hasattr(first, "nave"):
            facts.append(("averages", listing(f"{p.comment} ({p.nave} trials)" for p in parts)))
        elif hasattr(first, "event_id"):
            events = {
                key: np.sum(first.events[:, 2] == code) for key, code in first.event_id.items()
            }
            facts.append(("epochs", _counted(events)))
        else:
            facts.append(("events", _counted({k: len(v) for k, v in find_events(first).items()})))
            if breaks := len(segments(first)) - 2:
                facts.append(("breaks", f"{breaks:,}, which no trial or filter crosses"))
        try:
            cap = listed_electrodes(path, info) or read_electrodes(info)
        except HeadFemError:
            facts.append(("positions", "none: they come from standard names, or from --electrodes"))
        else:
            facts.append(("positions", f"for {len(cap)} channels, {extent(cap.positions)}"))
            self._caps.append((path.name, cap))
        check_size(parts, path)

    def _electrodes(self, facts: Facts, path: Path) -> None:
        cap = read_electrodes(path)
        facts += [("holds", f"{len(cap)} electrodes"), ("names", listing(cap.names))]
        facts += [
            ("extent", extent(cap.positions)),
            ("landmarks", listing(cap.landmarks) or "none"),
        ]
        if (axes := cap_axes(cap)) is not None:
            facts.append(("frame", f"turned {transforms.angle_of(axes):.0f}° from RAS"))
        check_distinct(cap)
        self._caps.append((path.name, cap))

    def _transform(self, facts: Facts, path: Path) -> None:
        matrix = read_trans(path)
        turn = transforms.angle_of(transforms.rotation_of(matrix))
        facts.append(
            (
                "holds",
                f"a transform: rotation {turn:.0f}°, translation {in_mm(matrix[:3, 3])}",
            )
        )
        self._trans = self._trans or path

    def _seating(self, facts: Facts, head: Head, cap: Electrodes) -> None:
        gaps = head.scalp.project(cap.positions).distances
        facts.append(("as given", f"off the scalp by {gaps_in_words(cap, gaps)}"))
        self.picture = lambda: plot_head(head, cap)
        aligned = align_electrodes(head, cap, trans=self._trans)
        facts.append(("alignment", aligned.method))
        facts.append(
            ("aligned", f"off the scalp by {gaps_in_words(aligned.electrodes, aligned.distances)}")
        )
        self.picture = lambda: plot_head(head, aligned.electrodes, aligned.distances)


def _finding(name: str, look: Callable[..., None], *what: Any) -> Finding:
    finding = Finding(name)
    with collected_notes(shown=False) as notes:
        try:
            look(finding.facts, *what)
        except HeadFemError as error:
            finding.fault = str(error)
    finding.facts += [("note", text) for text in notes]
    return finding


def _first_that_fits(
    facts: Facts, path: Path, readers: Sequence[Callable[[Facts, Path], None]], blame: int = 0
) -> None:
    """Try readers until one recognises the file. If none does, give the error of one of them."""
    errors = []
    for read in readers:
        try:
            return read(facts, path)
        except HeadFemError as error:
            if facts:
                raise
            errors.append(error)
    raise errors[blame]


def _frame_in_words(head: Head) -> str:
    if head.surface_to_scanner is None:
        return f"{head.frame}, with an unknown shift to the scanner"
    origin = in_mm(head.surface_to_scanner[:3, 3])
    return f"{head.frame}; the origin of surface RAS is at {origin} in the scanner"


def _counted(counts: Any) -> str:
    return listing((f"{name} ({count:,})" for name, count in counts.items()), 12) or "none"


def _covariance(facts: Facts, path: Path) -> None:
    facts.append(("holds", f"a noise covariance of {len(read_covariance(path).ch_names)} channels"))


def _landmarks(facts: Facts, path: Path) -> None:
    marks = read_landmarks(path)
    facts += [
        ("holds", "landmarks"),
        *((name, in_mm(point)) for name, point in marks.items()),
    ]


def _forward(facts: Facts, path: Path) -> None:
    with through_mne(f"read {path}", "Give a forward solution.") as mne:
        forward = mne.read_forward_solution(path)
    text = f"a forward solution of {forward['nchan']} channels and {forward['nsource']:,} sources"
    facts.append(("holds", text))
