"""``headfem stimulate``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from headfem.cli.console import say
from headfem.cli.options import CapInputs, grouped, option
from headfem.cli.parse import parse_currents, parse_numbers
from headfem.core.errors import HeadFemError, check_choice, check_positive
from headfem.files.atomic import check_writable

_AIM = "Choosing the currents, in place of --currents"


@dataclass(frozen=True, kw_only=True)
class Aim:
    """A target, and the limits on the currents."""

    target: Annotated[str | None, option(_AIM, "X,Y,Z", "In mm, in the head's frame.")] = None
    direction: Annotated[str | None, option(_AIM, "X,Y,Z", "Of the field that counts.")] = None
    total: Annotated[float, option(_AIM, "MA", "The most that enters the head.")] = 2.0
    each: Annotated[float, option(_AIM, "MA", "The most through one electrode.")] = 1.0
    goal: Annotated[str, option(_AIM, "NAME", "strongest, or focal.")] = "strongest"
    strength: Annotated[
        float | None, option(_AIM, "V/M", "Of a focal field. Else half of the strongest.")
    ] = None

    def parsed(self) -> dict[str, Any]:
        """The same in SI, as ``optimise_stimulation`` takes it."""
        if self.target is None or self.direction is None:
            raise HeadFemError("Give --currents, such as C3=1,Fp2=-1, or --target and --direction.")
        check_choice("--goal", self.goal, ("strongest", "focal"))
        if self.strength is not None and self.goal != "focal":
            raise HeadFemError("--strength is for --goal focal. Add that, or leave it out.")
        return {
            "target": [x / 1e3 for x in parse_numbers("--target", self.target, (3,))],
            "direction": parse_numbers("--direction", self.direction, (3,)),
            "total": check_positive("--total", self.total) / 1e3,
            "each": check_positive("--each", self.each) / 1e3,
            "goal": self.goal,
            "strength": self.strength,
        }


@grouped
def stimulate(
    cap: CapInputs,
    aim: Aim,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The results' folder.")
    ],
    currents: Annotated[
        str | None, typer.Option(metavar="NAME=MA,...", help="Into the head; they sum to zero.")
    ] = None,
    radius: Annotated[float, typer.Option(metavar="MM", help="Of each electrode.")] = 5.0,
    impedance: Annotated[
        float | None, typer.Option(metavar="OHM", help="Of each contact. Else an even current.")
    ] = None,
    voxel: Annotated[float, typer.Option(metavar="MM", help="Of the NIfTI volumes.")] = 2.0,
) -> None:
    """Compute the electric field of currents through electrodes, or choose them for a target.

    This is research software, and no guide to a safe dose.
    """
    from headfem.pipelines.stimulate import Protocol, write_stimulus

    check_writable(output, folder=True)
    if currents is not None and aim != Aim():
        raise HeadFemError("--currents leaves nothing to choose. Leave the target's options out.")
    for name, size in (("--radius", radius), ("--voxel", voxel)):
        if check_positive(name, size) < 0.1:
            raise HeadFemError(f"{name} is {size:g} mm. Give millimetres, such as 3.")
    protocol = Protocol(
        currents=None if currents is None else parse_currents(currents),
        aim=aim.parsed() if currents is None else None,
        radius=radius / 1e3,
        impedance=impedance,
        voxel=voxel / 1e3,
    )
    stimulus, summary = write_stimulus(cap.anatomy(), protocol, output)
    pairs = zip(stimulus.electrodes.names, stimulus.currents, strict=True)
    say("Currents in mA: " + ", ".join(f"{name} {1e3 * i:+.3g}" for name, i in pairs if i) + ".")
    if "target_field" in summary:
        parts = ", ".join(f"{part:.3f}" for part in summary["target_field"])
        say(f"The field at the target is ({parts}) V/m.")
    levels = summary["brain_field_percentiles"]
    say(f"Half of the brain has over {levels['50']:.3g} V/m, and 1 % over {levels['99']:.3g} V/m.")
    say(f"Open {output / 'stimulation.png'}")
