"""``headfem demo``: the main job on a simulated recording, whose answer is known."""

from pathlib import Path

from headfem.cli.console import say
from headfem.cli.image import Output, describe
from headfem.files.atomic import check_writable


def demo(output: Output = Path("headfem-demo")) -> None:
    """Simulate two nearby sources in the template head, image them, and measure the error."""
    check_writable(output, folder=True)

    from headfem.pipelines.demo import run_demo

    summary = run_demo(output).summary
    found = summary["simulation"]
    say(
        f"Two sources lie {found['separation_mm']:.0f} mm apart and {found['depth_mm']:.0f} mm "
        f"under the scalp, with {found['noise_percent']:.0f} % noise. Under the cap, at the peak:"
    )
    say(f"{'':18}{'error':>8}{'correlation':>13}{'dip between the sources':>25}")
    for name, key in (
        ("true cortex", "true"),
        ("restored cortex", "cortex"),
        ("scalp map", "scalp"),
    ):
        error, alike = found.get(f"{key}_error_percent"), found.get(f"{key}_correlation")
        fit = "" if error is None else f"{error:6.1f} %{alike:13.3f}"
        say(f"{name:18}{fit:21}{found[f'{key}_dip_percent']:23.0f} %")
    describe(summary, output)
