"""``headfem mesh``: make a head from spheres, surfaces, labels, the template or another mesh."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import headfem as hf
from headfem.cli.console import say
from headfem.core.errors import HeadFemError
from headfem.files.atomic import check_writable, existing

app = typer.Typer(no_args_is_help=True, help="Make a head of tetrahedra. Lengths are in mm.")

Output = Annotated[
    Path, typer.Option("--output", "-o", help="A .head file; .msh, .vtu and .xdmf export.")
]
Resolution = Annotated[str, typer.Option(help="coarse, medium, fine, or the edges' length in mm.")]
Conductivities = Annotated[
    str | None,
    typer.Option(
        help="In S/m: by name (skull=0.01,csf=1.8), or for layers from the inside out "
        "(0.3,0.006,0.3)."
    ),
]
LayerNames = Annotated[
    str | None, typer.Option(help="The layers' names from the inside out: brain,csf,skull,scalp.")
]
Numbering = Annotated[
    str | None,
    typer.Option(
        help="The tissue of each label (1=scalp,2=skull,3=brain), or a preset: simnibs, spm, "
        "fieldtrip, fieldtrip5, mcx, duneuro, brain2mesh, roast, brainweb."
    ),
]
Unit = Annotated[
    str | None, typer.Option(help="The files' unit: m, cm or mm. By default the head's size tells.")
]
Openings = Annotated[
    list[str] | None,
    typer.Option(
        metavar="X,Y,Z,RADIUS[,S/m]", help="A hole in the skull, in mm. Repeat it for more."
    ),
]
Refine = Annotated[
    list[str] | None,
    typer.Option(metavar="X,Y,Z", help="A point in mm with smaller cells. Repeat it for more."),
]
RefineSize = Annotated[float | None, typer.Option(help="Edges round those points, in mm.")]
RefineRadius = Annotated[float | None, typer.Option(help="How far round those points, in mm.")]


@app.command()
def spheres(
    output: Output,
    radii: Annotated[str, typer.Option(help="In mm, from the inside out.")] = "78,80,86,92",
    conductivities: Conductivities = None,
    tissues: LayerNames = None,
    resolution: Resolution = "medium",
    opening: Openings = None,
    refine: Refine = None,
    refine_size: RefineSize = None,
    refine_radius: RefineRadius = None,
) -> None:
    """Concentric shells, in curved cells."""
    from headfem.head.anatomy import layer_names, make_tissues

    options = _options(resolution, opening, refine, refine_size, refine_radius)
    metres = [radius / 1e3 for radius in _numbers("--radii", radii)]
    names = layer_names(_words(tissues), len(metres))
    sigma: Any = [tissue.conductivity for tissue in make_tissues(names, _values(conductivities))]
    _write(output, lambda: hf.mesh_spheres(hf.SphereModel(metres, sigma), tissues=names, **options))


@app.command()
def surfaces(
    files: Annotated[
        list[Path],
        typer.Argument(help="Surfaces in any order, a FreeSurfer subject's folder, or a .geom."),
    ],
    output: Output,
    conductivities: Conductivities = None,
    tissues: LayerNames = None,
    unit: Unit = None,
    resolution: Resolution = "medium",
    opening: Openings = None,
    refine: Refine = None,
    refine_size: RefineSize = None,
    refine_radius: RefineRadius = None,
) -> None:
    """Nested closed surfaces: FreeSurfer, MNE, GIFTI, STL, PLY, OFF, OpenMEEG, .mat or .zip."""
    options = _options(resolution, opening, refine, refine_size, refine_radius)
    options |= {"tissues": _words(tissues), "unit": parse_unit(unit)}
    _write(output, lambda: hf.mesh_surfaces(files, _values(conductivities), **options))


@app.command()
def labels(
    files: Annotated[
        list[Path], typer.Argument(help="Labels or probability maps: NIfTI, MGZ, .mat or .zip.")
    ],
    output: Output,
    tissues: Numbering = None,
    conductivities: Conductivities = None,
    unit: Unit = None,
    resolution: Resolution = "medium",
    opening: Openings = None,
    refine: Refine = None,
    refine_size: RefineSize = None,
    refine_radius: RefineRadius = None,
) -> None:
    """A segmented MRI."""
    options = _options(resolution, opening, refine, refine_size, refine_radius)
    options |= {"conductivities": _values(conductivities), "unit": parse_unit(unit)}
    _write(output, lambda: hf.mesh_labels(files, parse_numbering(tissues), **options))


@app.command()
def template(
    output: Output,
    conductivities: Conductivities = None,
    resolution: Resolution = "medium",
    opening: Openings = None,
    refine: Refine = None,
    refine_size: RefineSize = None,
    refine_radius: RefineRadius = None,
) -> None:
    """FreeSurfer's average subject, from the files inside MNE."""
    options = _options(resolution, opening, refine, refine_size, refine_radius)
    _write(output, lambda: hf.template_head(conductivities=_values(conductivities), **options))


@app.command()
def convert(
    file: Annotated[Path, typer.Argument(help="A .head file, or another program's tetrahedra.")],
    output: Output,
    tissues: Numbering = None,
    conductivities: Annotated[
        str | None, typer.Option(help="In S/m by name (skull=0.01), or DUNEuro's .cond file.")
    ] = None,
    unit: Unit = None,
) -> None:
    """A mesh of SimNIBS, DUNEuro, Gmsh, FieldTrip or iso2mesh, or a head in another format."""
    _write(output, lambda: open_head(file, tissues, conductivities, unit))


def open_head(
    path: Path | None, tissues: str | None, conductivities: str | None, unit: str | None = None
) -> "hf.Head":
    """The head in any file or folder, meshed at the default resolution if need be."""
    from headfem.meshing.formats.surface_sets import holds_surfaces
    from headfem.meshing.volume.read import holds_labels

    sigma = _values(conductivities)
    if path is None:
        if tissues is not None:
            raise HeadFemError("--tissues names the labels of a file. Give that as --head.")
        return hf.template_head(conductivities=sigma)
    scale = parse_unit(unit)
    if holds_surfaces(existing(path)):
        return hf.mesh_surfaces(path, sigma, tissues=_words(tissues), unit=scale)
    make = hf.mesh_labels if holds_labels(existing(path)) else hf.read_head
    return make(path, parse_numbering(tissues), sigma, unit=scale)


def parse_numbering(text: str | None) -> Any:
    """``--tissues`` as a preset's name, a list of names or a mapping from labels."""
    words = _words(text)
    if words is None or "=" in words[0]:
        return words and _pairs("--tissues", words)
    return words if len(words) > 1 else words[0]


def parse_unit(text: str | None) -> str | float | None:
    """``--unit`` as a name, or as the metres in one unit."""
    return text and (text.lower() if text.isalpha() else _numbers("--unit", text, (1,))[0])


def _write(output: Path, make: Callable[[], "hf.Head"]) -> None:
    from headfem.head.export import check_head_suffix
    from headfem.head.inspect import tissue_facts

    check_head_suffix(output)
    check_writable(output)
    head = make()
    head.save(output)
    say(f"{output}: {len(head.cells):,} cells")
    for name, text in tissue_facts(head):
        say(f"  {name:<10} {text}")


def _options(
    resolution: str,
    openings: list[str] | None,
    points: list[str] | None,
    size: float | None,
    radius: float | None,
) -> dict[str, Any]:
    """The options that all makers share, in m."""
    holes = []
    for text in openings or ():
        x, y, z, r, *sigma = _numbers("--opening", text, (4, 5))
        centre = (x / 1e3, y / 1e3, z / 1e3)
        holes.append(hf.Opening(centre, r / 1e3, conductivity=sigma[0] if sigma else None))
    named = resolution.isalpha()
    return {
        "resolution": resolution if named else _numbers("--resolution", resolution, (1,))[0] / 1e3,
        "openings": holes,
        "refine": [[x / 1e3 for x in _numbers("--refine", p, (3,))] for p in points or ()] or None,
        "refine_size": size and size / 1e3,
        "refine_radius": radius and radius / 1e3,
    }


def _words(text: str | None) -> list[str] | None:
    return [
        word.strip() for word in (text or "").replace(";", ",").split(",") if word.strip()
    ] or None


def _numbers(option: str, text: str, counts: tuple[int, ...] = ()) -> list[float]:
    try:
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        numbers = []
    if not numbers or (counts and len(numbers) not in counts):
        many = " or ".join(map(str, counts)) + " numbers" if counts else "numbers"
        wanted = "one number" if counts == (1,) else f"{many} with commas between them"
        raise HeadFemError(f"{option} is {text!r}. Give {wanted}.")
    return numbers


def _pairs(option: str, words: list[str]) -> dict[str, str]:
    pairs = {key.strip(): value.strip() for key, _, value in (w.partition("=") for w in words)}
    if not all(pairs.values()) or len(pairs) < len(words):
        raise HeadFemError(f"{option} is {','.join(words)!r}. Give each entry once, as KEY=VALUE.")
    return pairs


def _values(text: str | None) -> Any:
    """``--conductivities`` as a list, a mapping or the name of a .cond file."""
    if text is not None and text.lower().endswith(".cond"):
        return text
    if text is None or "=" not in text:
        return text and _numbers("--conductivities", text)
    pairs = _pairs("--conductivities", _words(text) or [])
    return {name: _numbers(f"The conductivity of {name}", v, (1,))[0] for name, v in pairs.items()}
