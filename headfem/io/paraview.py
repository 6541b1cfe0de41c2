"""Cortical images for ParaView, in metres and volts."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree as Xml

import h5py
import meshio
import numpy as np
from numpy.typing import NDArray

from headfem.model.image import CorticalMap, sample_at


def write_vtu(path: Path, image: CorticalMap) -> None:
    """Write the sample of the greatest global field power."""
    samples = image.potential.reshape(len(image.points), -1)
    maps = {"potential": samples[:, sample_at(image.data, image.times, None)], **_maps(image)}
    meshio.Mesh(image.points, [("triangle", image.triangles)], point_data=maps).write(path, "vtu")


def write_xdmf(path: Path, image: CorticalMap) -> None:
    """Write every sample as a time step. The arrays go into a .h5 file of the same name."""
    samples = image.potential.reshape(len(image.points), -1).T
    times = np.arange(len(samples)) if image.times is None else image.times
    root = Xml.Element("Xdmf", Version="3.0")
    steps = Xml.SubElement(
        Xml.SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal"
    )
    maps = _maps(image)
    with h5py.File(path.with_suffix(".h5"), "w") as store:
        store.update(points=image.points, triangles=image.triangles, **maps)
        for index, time in enumerate(times):
            store[f"potential/{index}"] = samples[index].astype(np.float32)
            grid = Xml.SubElement(steps, "Grid", Name="cortex", GridType="Uniform")
            Xml.SubElement(grid, "Time", Value=repr(float(time)))
            count = str(len(image.triangles))
            cells = Xml.SubElement(grid, "Topology", TopologyType="Triangle", NumberOfElements=count)
            _refer(cells, store["triangles"])
            _refer(Xml.SubElement(grid, "Geometry", GeometryType="XYZ"), store["points"])
            for key in (f"potential/{index}", *maps):
                values = Xml.SubElement(grid, "Attribute", Name=key.split("/")[0], Center="Node")
                _refer(values, store[key])
    Xml.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _refer(parent: Xml.Element, array: h5py.Dataset) -> None:
    item = Xml.SubElement(
        parent,
        "DataItem",
        Format="HDF",
        DataType="Float" if array.dtype.kind == "f" else "Int",
        Precision=str(array.dtype.itemsize),
        Dimensions=" ".join(map(str, array.shape)),
    )
    item.text = f"{Path(array.file.filename).name}:{array.name}"


def _maps(image: CorticalMap) -> dict[str, NDArray[Any]]:
    maps = {"std": image.std, "resolution": image.resolution, "covered": 1.0 * image.covered}
    return {name: values for name, values in maps.items() if values is not None}
