"""The options that several commands share, in groups."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from headfem.cli.parse import parse_numbering, parse_values
from headfem.core.errors import HeadFemError, check_positive
from headfem.files.atomic import existing

if TYPE_CHECKING:
    from headfem.pipelines.head_error import HeadError
    from headfem.pipelines.inputs import Anatomy, Inputs
    from headfem.recordings.average import Averaging

_CAP, _ERP, _DOUBT = "Head and electrodes", "Making the average", "Errors of the head model"


def spacing_in_metres(millimetres: float) -> float:
    """The value of --spacing in m. One that seems to be in m already is refused."""
    if check_positive("--spacing", millimetres) < 0.1:
        raise HeadFemError(f"--spacing is {millimetres:g} mm. Give millimetres, such as 8.")
    return millimetres / 1e3


def option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    """An option that the help lists in a panel."""
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass, whose fields become its arguments and options."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    flat = [
        member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for p in own
        for member in (
            inspect.signature(p.annotation).parameters.values() if p.name in groups else [p]
        )
    ]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**built, **values)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


@dataclass(frozen=True, kw_only=True)
class CapInputs:
    """A head, and how a cap gets onto it."""

    head: Annotated[
        Path | None,
        option(_CAP, "FILE", "A .head, or a mesh, labels or a BEM to mesh now. Else the template."),
    ] = None
    tissues: Annotated[
        str | None, option(_CAP, "TEXT", "Of a mesh or labels: a preset, or 1=scalp,2=skull,...")
    ] = None
    conductivities: Annotated[
        str | None, option(_CAP, "TEXT", "In S/m, where not the head's own: skull=0.01,...")
    ] = None
    electrodes: Annotated[
        str | None, option(_CAP, "FILE|NAME", "An electrode file, or the name of an MNE montage.")
    ] = None
    trans: Annotated[
        str | None, option(_CAP, "FILE", "From the cap's frame to the head's: .fif or 4 x 4 text.")
    ] = None
    align: Annotated[
        str, option(_CAP, "METHOD", "Without --trans: auto, given, landmarks or fit.")
    ] = "auto"
    landmarks: Annotated[
        Path | None, option(_CAP, "FILE", "The head's nasion and ears: .fif or a table.")
    ] = None

    def anatomy(self) -> "Anatomy":
        """The same as the pipelines take it."""
        from headfem.pipelines.inputs import Anatomy

        given = {member.name: getattr(self, member.name) for member in fields(CapInputs)}
        given["tissues"] = parse_numbering(self.tissues)
        return Anatomy(**given | {"conductivities": parse_values(self.conductivities)})

    def settings(self) -> dict[str, Any]:
        """The options that have a value, as JSON takes them."""
        given = {key: value for key, value in asdict(self).items() if value is not None}
        return {k: str(value) if isinstance(value, Path) else value for k, value in given.items()}


@dataclass(frozen=True, kw_only=True)
class _Recorded(CapInputs):
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING",
            help="An average, epochs or continuous data that MNE reads, or a .csv of samples.",
        ),
    ]


@dataclass(frozen=True, kw_only=True)
class AveragingInputs:
    """How to make the average."""

    event: Annotated[
        list[str] | None, option(_ERP, "NAME", "A condition, marker or code. Repeat it to pool.")
    ] = None
    window: Annotated[
        tuple[float, float] | None,
        option(_ERP, "START END", "In seconds. Around events, -0.2 0.6 unless given."),
    ] = None
    baseline: Annotated[
        tuple[float, float] | None,
        option(_ERP, "START END", "In seconds. All before 0 unless given."),
    ] = None
    no_baseline: Annotated[bool, option(_ERP, None, "Subtract none.", "--no-baseline")] = False
    highpass: Annotated[float | None, option(_ERP, "HZ", "Remove what is slower.")] = None
    lowpass: Annotated[float | None, option(_ERP, "HZ", "Remove what is faster.")] = None
    notch: Annotated[float | None, option(_ERP, "HZ", "Remove the mains and harmonics.")] = None
    reject: Annotated[
        float | None, option(_ERP, "UV", "Drop trials that swing by more microvolts.")
    ] = None
    reference: Annotated[
        list[str] | None, option(_ERP, "NAME", "Reference channels. No image depends on them.")
    ] = None
    bad: Annotated[list[str] | None, option(_ERP, "NAME", "Leave a channel out. Repeat it.")] = None
    continuous: Annotated[
        bool, option(_ERP, None, "Ignore events, and take --window unaveraged.", "--continuous")
    ] = False

    def averaging(self) -> "Averaging":
        """The same in SI."""
        from headfem.recordings.average import Averaging

        same = ("event", "window", "highpass", "lowpass", "notch", "continuous")
        return Averaging(
            **{name: getattr(self, name) for name in same},
            baseline=None if self.no_baseline else self.baseline or "auto",
            reject=None if self.reject is None else self.reject / 1e6,
            reference="average" if self.reference in (None, [], ["average"]) else self.reference,
            bads=self.bad or (),
        )


@dataclass(frozen=True, kw_only=True)
class RecordingInputs(AveragingInputs, _Recorded):
    """A recording, how to average it, and the head that it is imaged on."""

    sfreq: Annotated[float | None, option(_ERP, "HZ", "The rate of a table with no times.")] = None
    unit: Annotated[
        str | None, option(_ERP, "V|mV|uV", "Of the samples, if the file's is wrong.")
    ] = None

    def parsed(self, sensors: str = "eeg") -> "Inputs":
        """The same in SI, as the pipelines take it."""
        from headfem.pipelines.inputs import Inputs

        given: dict[str, Any] = {
            "recording": self.recording,
            "sfreq": self.sfreq,
            "unit": self.unit,
        }
        averaging = replace(self.averaging(), sensors=sensors)
        return Inputs(**given, averaging=averaging, anatomy=self.anatomy())


@dataclass(frozen=True, kw_only=True)
class ModelErrorInputs:
    """How wrong the head may be."""

    model_error: Annotated[
        bool | None,
        option(
            _DOUBT,
            None,
            "Widen error bars for the skull, the cap and the anatomy. On for dipoles and bids.",
            "--model-error/--no-model-error",
        ),
    ] = None
    skull_error: Annotated[
        float | None, option(_DOUBT, "FACTOR", "95 % of skulls conduct within this factor.")
    ] = None
    placement_error: Annotated[
        float | None, option(_DOUBT, "MM", "How far each electrode is off, as a root mean square.")
    ] = None
    anatomy_error: Annotated[
        float | None,
        option(_DOUBT, "MM", "How far the brain may differ from the head's. Else the head says."),
    ] = None
    calibrate: Annotated[
        bool, option(_DOUBT, None, "Estimate the skull's conductivity first.", "--calibrate")
    ] = False

    def checked(self, *, usual: bool = False) -> "HeadError":
        """The same in SI. ``usual`` is the command's own default for --model-error."""
        from headfem.inverse.model_error import EXACT, ModelError
        from headfem.pipelines.head_error import HeadError

        doubt = ModelError() if (usual if self.model_error is None else self.model_error) else EXACT
        if self.skull_error is not None:
            if not 1 <= self.skull_error <= 10:
                raise HeadFemError(
                    f"--skull-error is {self.skull_error:g}. Give 1 to 10, such as 2."
                )
            doubt = replace(doubt, skull=self.skull_error)
        if (millimetres := self.placement_error) is not None:
            if not (millimetres == 0 or 0.1 <= millimetres <= 50):
                raise HeadFemError(
                    f"--placement-error is {millimetres:g} mm. Give millimetres, such as 3, or 0."
                )
            doubt = replace(doubt, placement=millimetres / 1e3)
        if (millimetres := self.anatomy_error) is not None:
            if not (millimetres == 0 or 0.1 <= millimetres <= 50):
                raise HeadFemError(
                    f"--anatomy-error is {millimetres:g} mm. Give millimetres, such as 9, or 0."
                )
            doubt = replace(doubt, anatomy=millimetres / 1e3)
        return HeadError(doubt, self.calibrate)


def check_noise_file(noise_cov: str | None) -> None:
    """Refuse a --noise-cov that is neither a keyword nor a file."""
    if noise_cov not in (None, "auto", "baseline"):
        existing(str(noise_cov))


NoiseCov = Annotated[
    str | None,
    typer.Option(
        metavar="FILE|auto|baseline",
        help="A -cov.fif; sensor noise and background (the default); or the samples before 0 s.",
    ),
]
SensorsUsed = Annotated[
    str,
    option(_CAP, "eeg|meg|both", "By default the EEG if there is any. MEG needs --trans."),
]
Scan = Annotated[
    Path | None, option(_CAP, "FILE", "A raw T1 to make the head from. It is kept as mri.head.")
]
SecondScan = Annotated[
    Path | None, option(_CAP, "FILE", "A T2 to go with --mri. It tells CSF from bone.")
]
Results = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="The results' folder.")
]
