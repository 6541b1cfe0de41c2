"""Heads in MATLAB files, in both of MATLAB's containers."""

import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import headfem as hf
from headfem.meshing.formats.surface_sets import read_layers
from headfem.meshing.volume.read import read_segmentation
from headfem.pipelines.inputs import Anatomy


def save5(path, content):
    def plain(value):
        if isinstance(value, tuple):  # an array of structs
            return np.array([tuple(s.values()) for s in value], [(k, object) for k in value[0]])
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return np.array(value, object) if isinstance(value, list) else value

    savemat(path, plain(content), do_compression=True)
    return path


def save73(path, content):
    """HDF5 as MATLAB lays it out: arrays transposed, and cells as references."""

    def references(group, name, items):
        pool = group.file.require_group("#refs#")
        stored = [put(pool, f"r{len(pool)}", item).ref for item in items]
        return group.create_dataset(name, data=np.array(stored, h5py.ref_dtype)[:, None])

    def put(group, name, value):
        if isinstance(value, dict | tuple):
            node, kind = group.create_group(name), "struct"
            for key in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(node, key, value[key])
                else:
                    references(node, key, [struct[key] for struct in value])
        elif isinstance(value, list):
            node, kind = references(group, name, value), "cell"
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], "u2")
            node, kind = group.create_dataset(name, data=codes), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(1.0 * value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.fixture(params=[save5, save73])
def save(request, tmp_path):
    return lambda **content: request.param(tmp_path / "a.mat", content)


@pytest.fixture(scope="module")
def shells():
    """1 for scalp, 2 for skull and 3 for brain, on a grid with three different sides."""
    offsets = np.indices((24, 26, 28)) - np.reshape([11, 12, 15], (3, 1, 1, 1))
    return sum(np.linalg.norm(offsets, axis=0) < radius for radius in (7, 9, 11)).astype("u1")


@pytest.mark.parametrize("field", ["pos", "pnt"])
def test_fieldtrips_surfaces_keep_their_conductivities(field, save, eggs, egg_head):
    bnd = tuple({field: 100 * egg.points, "tri": egg.triangles + 1.0} for egg in eggs[::-1])
    model = {"bnd": bnd, "cond": np.array([0.4, 0.01, 0.3]), "unit": "cm"}
    path = save(vol=model | {"cfg": {"previous": bnd[0]}})
    head = hf.mesh_surfaces(path, resolution=0.012)
    assert head.volumes == pytest.approx(egg_head.volumes) and head.notes == ()
    assert [tissue.conductivity for tissue in head.tissues] == [0.3, 0.01, 0.4]


@pytest.mark.parametrize(
    ("points", "faces"), [("node", "face"), ("node", "elem"), ("Vertices", "Faces")]
)
def test_one_surface_of_iso2mesh_or_brainstorm(points, faces, save, eggs):
    tagged = np.pad(eggs[0].triangles, [(0, 0), (0, 1)]) + 1
    (layer,) = read_layers([save(**{points: eggs[0].points, faces: tagged})])[0]
    assert layer.surface.volume == pytest.approx(eggs[0].volume)


def test_meshes_of_fieldtrip_and_iso2mesh(save, egg_head):
    cells, tags = egg_head.cells + 1, egg_head.labels + 1
    model = {"pos": 1e3 * egg_head.points, "tet": cells, "tissue": tags, "unit": "mm"}
    model |= {"tissuelabel": ["brain", "skull", "skin"], "cond": np.array([0.2, 0.02, 0.5])}
    head = Anatomy(head=save(headmodel=model)).open_head()
    assert head.volumes == pytest.approx(egg_head.volumes)
    assert [tissue.conductivity for tissue in head.tissues] == [0.2, 0.02, 0.5]
    with pytest.raises(hf.HeadFemError, match="label 1 brain, but tissues makes it scalp"):
        hf.read_head(save(headmodel=model), "fieldtrip")
    path = save(node=model["pos"], elem=np.c_[cells, 4 - tags], face=cells[:, :3])
    assert Anatomy(head=path, tissues="fieldtrip").open_head().volumes == pytest.approx(
        egg_head.volumes
    )


@pytest.mark.parametrize("form", ["indexed", "masks", "filled masks", "probabilities"])
def test_segmentations_lie_where_their_transform_puts_them(form, save, shells):
    names = ["scalp", "skull", "brain"]
    fields = {
        "indexed": {"tissue": shells, "tissuelabel": names},
        "masks": {name: shells == k for k, name in enumerate(names, 1)},
        "filled masks": {name: shells >= k for k, name in enumerate(names, 1)},
        "probabilities": {name: 0.9 * (shells == k) for k, name in enumerate(names, 1)},
    }[form]
    # MATLAB's voxel (12, 13, 16), the centre, is at (1, 2, 3) cm.
    transform = np.diag([0.8, 0.8, 0.8, 1])
    transform[:3, 3] = np.array([1, 2, 3]) - 0.8 * np.array([12, 13, 16])
    path = save(seg=fields | {"anatomy": 7.5 * shells, "transform": transform, "unit": "cm"})
    volume = read_segmentation([path], None)
    assert volume.names == dict(enumerate(names, 1)) and np.array_equal(volume.labels, shells)
    np.testing.assert_allclose(volume.affine @ [11, 12, 15, 1], [0.01, 0.02, 0.03, 1])


def test_a_segmentation_is_meshed_by_its_own_names(shells, tmp_path):
    finer = np.kron(shells, np.ones((2, 2, 2)))
    fields = {"seg": finer, "seglabel": ["muscle_and_skin", "bone", "cerebrum"]}
    path = save5(tmp_path / "a.mat", {"mri": fields | {"transform": np.diag([4, 4, 4, 1])}})
    head = hf.mesh_labels(path, resolution=0.014)
    assert head.volumes["cerebrum"] == pytest.approx(np.sum(shells == 3) * 0.008**3, rel=0.05)


def test_doubtful_frames_get_a_warning(save, shells, eggs, caplog):
    assert "no transform" in read_segmentation([save(colin=shells)], 0.008).notes[0]
    read_layers(
        [save(bnd={"pos": eggs[0].points, "tri": eggs[0].triangles + 1, "coordsys": "ctf"})]
    )
    assert "ctf coordinates, not RAS" in caplog.text


def test_other_contents_are_named(save, shells):
    with pytest.raises(hf.HeadFemError, match=r"MATLAB file of elec, without surfaces"):
        hf.mesh_surfaces(save(elec={"pos": np.eye(3)}))
    with pytest.raises(hf.HeadFemError, match="Give it to headfem mesh labels"):
        hf.mesh_surfaces(save(volume=shells))
    with pytest.raises(hf.HeadFemError, match="hexahedra"):
        hf.read_head(save(pos=np.eye(8, 3), hex=np.tile(np.arange(1, 9), (2, 1))))


def test_a_file_that_unpacks_past_the_limit_is_not_read(tmp_path):
    path = save5(tmp_path / "a.mat", {})
    packed = zlib.compress(np.array([14, 3_000_000_000], "u4").tobytes())
    path.write_bytes(path.read_bytes() + np.array([15, len(packed)], "u4").tobytes() + packed)
    with h5py.File(save73(tmp_path / "b.mat", {}), "r+") as file:
        file.create_dataset("seg", (1000, 1000, 1000), "f8", compression="gzip")
    for name in "a.mat", "b.mat":
        with pytest.raises(hf.HeadFemError, match="limit of 2,000 MB"):
            hf.mesh_labels(tmp_path / name)
