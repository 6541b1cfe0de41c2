"""``headfem mesh``: make a head from a T1, spheres, surfaces, labels, the template or a mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import headfem as hf
from headfem.cli.console import say
from headfem.cli.options import grouped
from headfem.cli.parse import parse_numbering, parse_numbers, parse_unit, parse_values, parse_words
from headfem.files.atomic import check_writable

app = typer.Typer(no_args_is_help=True, help="Make a head of tetrahedra. Lengths are in mm.")

Output = Annotated[
    Path, typer.Option("--output", "-o", help="A .head file; .msh, .vtu and .xdmf export.")
]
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


@dataclass(frozen=True, kw_only=True)
class Cells:
    """The options that all meshing commands share."""

    resolution: Annotated[
        str, typer.Option(help="coarse, medium, fine, or the edges' length in mm.")
    ] = "medium"
    opening: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y,Z,RADIUS[,S/m]", help="A hole in the skull, in mm. Repeat it."),
    ] = None
    refine: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y,Z", help="A point in mm with smaller cells. Repeat it for more."),
    ] = None
    refine_size: Annotated[float | None, typer.Option(help="Edges there, in mm.")] = None
    refine_radius: Annotated[float | None, typer.Option(help="How far round them, in mm.")] = None

    def in_metres(self) -> dict[str, Any]:
        """The same as the meshing functions take them."""
        holes, size = [], self.resolution
        for text in self.opening or ():
            x, y, z, r, *sigma = parse_numbers("--opening", text, (4, 5))
            centre = (x / 1e3, y / 1e3, z / 1e3)
            holes.append(hf.Opening(centre, r / 1e3, conductivity=sigma[0] if sigma else None))
        points = [parse_numbers("--refine", point, (3,)) for point in self.refine or ()]
        return {
            "resolution": size
            if size.isalpha()
            else parse_numbers("--resolution", size, (1,))[0] / 1e3,
            "openings": holes,
            "refine": [[x / 1e3 for x in point] for point in points] or None,
            "refine_size": self.refine_size and self.refine_size / 1e3,
            "refine_radius": self.refine_radius and self.refine_radius / 1e3,
        }


@app.command()
@grouped
def spheres(
    output: Output,
    radii: Annotated[str, typer.Option(help="In mm, from the inside out.")] = "78,80,86,92",
    conductivities: Conductivities = None,
    tissues: LayerNames = None,
    *,
    cells: Cells,
) -> None:
    """Concentric shells, in curved cells."""
    from headfem.head.anatomy import layer_names, make_tissues

    options = cells.in_metres()
    metres = [radius / 1e3 for radius in parse_numbers("--radii", radii)]
    names = layer_names(parse_words(tissues), len(metres))
    sigma: Any = [
        tissue.conductivity for tissue in make_tissues(names, parse_values(conductivities))
    ]
    _write(output, lambda: hf.mesh_spheres(hf.SphereModel(metres, sigma), tissues=names, **options))


@app.command()
@grouped
def surfaces(
    files: Annotated[
        list[Path],
        typer.Argument(help="Surfaces in any order, a FreeSurfer subject's folder, or a .geom."),
    ],
    output: Output,
    conductivities: Conductivities = None,
    tissues: LayerNames = None,
    unit: Unit = None,
    *,
    cells: Cells,
) -> None:
    """Nested closed surfaces: FreeSurfer, MNE, GIFTI, STL, PLY, OFF, OpenMEEG, .mat or .zip."""
    options = cells.in_metres()
    options |= {"tissues": parse_words(tissues), "unit": parse_unit(unit)}
    _write(output, lambda: hf.mesh_surfaces(files, parse_values(conductivities), **options))


@app.command()
@grouped
def labels(
    files: Annotated[
        list[Path], typer.Argument(help="Labels or probability maps: NIfTI, MGZ, .mat or .zip.")
    ],
    output: Output,
    tissues: Numbering = None,
    conductivities: Conductivities = None,
    unit: Unit = None,
    *,
    cells: Cells,
) -> None:
    """A segmented MRI."""
    options = cells.in_metres()
    options |= {"conductivities": parse_values(conductivities), "unit": parse_unit(unit)}
    _write(output, lambda: hf.mesh_labels(files, parse_numbering(tissues), **options))


@app.command()
@grouped
def mri(
    scan: Annotated[Path, typer.Argument(help="A T1 of the whole head: NIfTI, MGZ or DICOM.")],
    output: Output,
    conductivities: Conductivities = None,
    picture: Annotated[
        Path | None,
        typer.Option(help="Where to draw the borders on the scan. For sub.head, sub-tissues.png."),
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(help="Also write the labels: .nii, .nii.gz or .mgz.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Mesh tissues that fail their own checks.")
    ] = False,
    t2: Annotated[
        Path | None, typer.Option("--t2", help="A T2 of the same person. It tells CSF from bone.")
    ] = None,
    *,
    cells: Cells,
) -> None:
    """A raw T1 scan, which is segmented first."""
    from headfem.pipelines.t1 import head_of_scan

    options = cells.in_metres() | {"conductivities": parse_values(conductivities)}
    for source in (scan, t2):
        if labels is not None and source is not None and labels.resolve() == source.resolve():
            raise hf.HeadFemError(f"--labels would overwrite the scan {source}. Give another name.")
    drawn = picture or output.parent / f"{output.stem}-tissues.png"
    _write(output, lambda: head_of_scan(scan, drawn, labels=labels, force=force, t2=t2, **options))


@app.command()
@grouped
def freesurfer(
    subject: Annotated[Path, typer.Argument(help="Its folder, with mri/aseg.mgz and bem/.")],
    output: Output,
    conductivities: Conductivities = None,
    *,
    cells: Cells,
) -> None:
    """A FreeSurfer subject in five tissues. 'mesh surfaces' makes its three layers."""
    options = cells.in_metres()
    _write(output, lambda: hf.mesh_freesurfer(subject, parse_values(conductivities), **options))


@app.command()
@grouped
def template(
    output: Output,
    conductivities: Conductivities = None,
    folded: Annotated[
        bool, typer.Option("--folded", help="With CSF, grey and white matter and a folded cortex.")
    ] = False,
    *,
    cells: Cells,
) -> None:
    """FreeSurfer's average subject, from the files inside MNE."""
    options = cells.in_metres()
    options["folded"] = folded
    _write(output, lambda: hf.template_head(conductivities=parse_values(conductivities), **options))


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
    from headfem.pipelines.inputs import Anatomy

    given = {"tissues": parse_numbering(tissues), "conductivities": parse_values(conductivities)}
    _write(output, Anatomy(head=file, unit=parse_unit(unit), **given).open_head)


def _write(output: Path, make: Callable[[], "hf.Head"]) -> None:
    from headfem.drawing.save import check_suffix
    from headfem.head.export import EXPORTS
    from headfem.head.inspect import tissue_facts

    check_suffix(output, [".head", *EXPORTS])
    check_writable(output)
    head = make()
    head.save(output)
    say(f"{output}: {len(head.cells):,} cells")
    for name, text in tissue_facts(head):
        say(f"  {name:<10} {text}")
