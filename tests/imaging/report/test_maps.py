import subprocess
import sys

import numpy as np
import pytest

import headfem as hf
from headfem.drawing.figures import png
from headfem.drawing.raster import rasterise
from headfem.geometry.surface import icosphere
from headfem.imaging.cortex.plot import plot_image

BALL = icosphere(0.08, 3)


def colour_at(figure, x, y, ax=0):
    """Red, green and blue on the drawn figure, at a place in one map's own coordinates."""
    figure.canvas.draw()
    column, row = figure.axes[ax].transData.transform((x, y)).astype(int)
    return np.asarray(figure.canvas.buffer_rgba())[-row, column, :3].astype(int)


def test_the_raster_shows_the_nearest_surface_exactly():
    small = icosphere(0.02, 3)
    points = np.vstack([small.points + np.array([0, 0, 0.2]), BALL.points])
    triangles = np.vstack([small.triangles, BALL.triangles + len(small.points)])
    raster = rasterise(points, triangles, 200)
    x, y = np.meshgrid(raster.x, raster.y)
    radius, height = np.hypot(x, y), raster.picture(points[:, 2])
    assert np.allclose(raster.picture(points[:, 0])[radius < 0.079], x[radius < 0.079])
    assert (height[radius < 0.019] > 0.2).all() and np.isnan(height[radius > 0.0801]).all()
    ring = (radius > 0.021) & (radius < 0.07)
    assert np.allclose(height[ring], np.sqrt(0.08**2 - radius[ring] ** 2), atol=1e-3)


@pytest.mark.parametrize(
    ("view", "rightwards", "marks"),
    [
        ("top", (1, 0, 0), "LR"),
        ("back", (1, 0, 0), "LR"),
        ("front", (-1, 0, 0), "RL"),
        ("left", (0, -1, 0), ""),
        ((90, 10), (0, 1, 0), ""),
    ],
)
def test_no_view_is_mirrored(view, rightwards, marks):
    figure = hf.plot_surface(BALL, 1e-4 * BALL.points @ rightwards, view=view)
    (red, _, blue), (left_red, _, left_blue) = (colour_at(figure, x, 0) for x in (0.05, -0.05))
    assert red > blue + 40 and left_blue > left_red + 40
    texts = sorted(figure.axes[0].texts, key=lambda text: text.get_position()[0])
    assert "".join(text.get_text() for text in texts) == marks


def test_uncovered_parts_are_grey_and_do_not_set_the_scale():
    covered = BALL.points[:, 0] > 0
    figure = hf.plot_surface(BALL, np.where(covered, 5e-6, 1.0), covered=covered)
    assert np.ptp(colour_at(figure, -0.05, 0)) == 0
    bar = figure.axes[0].child_axes[0]
    assert bar.get_xlabel() == "µV" and bar.get_xlim() == pytest.approx((-5, 5))


def test_electrodes_behind_the_surface_are_hidden():
    sites = np.array([[0, 0, 0.08], [0.03, 0, -0.074]])
    dots = hf.plot_surface(BALL, electrodes=sites).axes[0].collections[-1].get_offsets()
    assert np.allclose(dots, [[0, 0]])


def test_a_title_is_not_read_as_mathematics():
    figure = hf.plot_surface(BALL, title="$\\nonsense{$ 脳\x1b")
    assert png(figure, 50).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": np.zeros((642, 2))}, "one value for each point"),
        ({"view": "above"}, "Use top, bottom"),
        ({"limits": (1, 0)}, "lowest, highest"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(hf.HeadFemError, match=message):
        hf.plot_surface(BALL, **options)


def test_the_picture_shows_the_peak_or_the_time_asked_for(make_image):
    for time, label, sign in ((None, "150 ms", 1), (0.05, "50 ms", -1)):
        figure = plot_image(make_image(), time)
        titles = {ax.get_title(): i for i, ax in enumerate(figure.axes) if ax.get_title()}
        assert list(titles) == [f"Scalp, measured at {label}", f"Cortex, restored at {label}"]
        red, _, blue = colour_at(figure, 0.05, 0, titles[f"Cortex, restored at {label}"])
        assert sign * (red - blue) > 40


def test_drawing_needs_no_pyplot_and_changes_no_setting():
    script = """
import sys, matplotlib, headfem
from headfem.geometry.surface import icosphere
before = list(dict.items(matplotlib.rcParams))
assert headfem.plot_surface(icosphere(1, 1))._repr_png_().startswith(b"\\x89PNG")
assert list(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
