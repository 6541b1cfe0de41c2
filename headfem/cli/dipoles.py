"""``headfem dipoles``: the dipoles that explain a window of time."""

from typing import Annotated

import typer

from headfem.cli.console import say
from headfem.cli.options import (
    ModelErrorInputs,
    NoiseCov,
    RecordingInputs,
    Results,
    SensorsUsed,
    check_noise_file,
    grouped,
)
from headfem.files.atomic import check_writable


@grouped
def dipoles(
    inputs: RecordingInputs,
    head_error: ModelErrorInputs,
    output: Results = None,
    count: Annotated[
        str, typer.Option(metavar="N|auto", help="Up to 8 dipoles, or as many as the data show.")
    ] = "auto",
    noise_cov: NoiseCov = None,
    sensors: SensorsUsed = "auto",
) -> None:
    """Fit dipoles over --window, each with its confidence ellipsoid and its time course.

    With -o, writes dipoles.png, dipoles.json and dipoles.npz.
    """
    from headfem.pipelines.dipoles import dipoles_of_recording

    if output is not None:
        check_writable(output, folder=True)
    check_noise_file(noise_cov)
    number = int(count) if count.isdecimal() else count
    fit = dipoles_of_recording(
        inputs.parsed(sensors), output, number, noise_cov, head_error.checked(usual=True)
    )
    say(str(fit))
    if output is not None:
        say(f"Open {output / 'dipoles.png'}")
