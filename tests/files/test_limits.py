"""Every reader keeps to the stated limits. They are lowered here, so that small files pass them."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import headfem as hf
from headfem.core.limits import LIMITS
from headfem.files.rows import read_rows, write_rows

STORED = Path(__file__).parents[1] / "promises/stored"


@pytest.mark.parametrize(
    ("name", "limit"),
    [("head-2.head", "cells"), ("fields-2.npz", "cells"), ("sources-1.npz", "sources")],
)
def test_stored_files(name, limit, monkeypatch):
    monkeypatch.setitem(LIMITS, limit, 10)
    with pytest.raises(hf.HeadFemError, match=f"{limit} are past the limit"):
        hf.load(STORED / name)


def test_only_what_is_compressed_counts_as_unpacked(monkeypatch, tmp_path):
    monkeypatch.setitem(LIMITS, "unpacked bytes", 1000)
    np.savez_compressed(tmp_path / "a.npz", **np.load(STORED / "head-2.head"))
    assert hf.load(STORED / "head-2.head").tissues
    with pytest.raises(hf.HeadFemError, match="unpacked bytes are past the limit"):
        hf.load(tmp_path / "a.npz")


def test_an_array_that_states_more_than_it_holds_is_damage(tmp_path):
    with (
        zipfile.ZipFile(STORED / "head-2.head") as old,
        zipfile.ZipFile(tmp_path / "a", "w") as new,
    ):
        for name in set(old.namelist()) - {"points.npy"}:
            new.writestr(name, old.read(name))
        with new.open("points.npy", "w") as member:
            stated = {"descr": "<f8", "fortran_order": False, "shape": (10**13, 3)}
            np.lib.format.write_array_header_1_0(member, stated)
    with pytest.raises(hf.HeadFemError, match="damaged"):
        hf.load(tmp_path / "a")


@pytest.mark.parametrize("suffix", ["obj", "stl", "ply", "vtk", "msh", "inp", "vhdr", "lay", "mul"])
def test_long_lines(suffix, monkeypatch, tmp_path):
    monkeypatch.setitem(LIMITS, "bytes in a line", 100)
    (path := tmp_path / f"a.{suffix}").write_text("1 " * 100)
    read = hf.read_evoked if suffix in ("vhdr", "lay", "mul") else hf.mesh_surfaces
    with pytest.raises(hf.HeadFemError, match="past the limit"):
        hf.read_head(path) if suffix == "msh" else read(path)


@pytest.mark.parametrize("suffix", ["gii", "vtu", "xdmf"])
@pytest.mark.parametrize(
    ("text", "words"),
    [("<a>" * 200, "nesting"), ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities")],
)
def test_xml(suffix, text, words, tmp_path):
    (tmp_path / f"a.{suffix}").write_text(text)
    with pytest.raises(hf.HeadFemError, match=words):
        hf.mesh_surfaces(tmp_path / f"a.{suffix}")


def test_a_formula_stays_text_after_any_blank(tmp_path):
    write_rows(tmp_path / "a.csv", [[" =1+1", 1], ["\t@b", 2], ["c-d", 3]])
    assert (tmp_path / "a.csv").read_text().splitlines() == ["' =1+1,1", "'\t@b,2", "c-d,3"]
    assert [row.cells[0] for row in read_rows(tmp_path / "a.csv")] == ["=1+1", "@b", "c-d"]
