"""Text past a limit is refused, and any other text gives a result or a HeadFemError."""

import json
import re
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import headfem as hf
from headfem.alignment.trans import read_landmarks, read_trans
from headfem.core.limits import LIMITS
from headfem.files.recordings.tables import read_sample_table
from headfem.files.text import read_json, read_text, read_xml
from headfem.sources.tables import read_source_table


@pytest.mark.parametrize(
    ("read", "size", "words"),
    [
        (read_text, 300e6, "bytes in a line"),
        (read_source_table, 300e6, "bytes in a line"),
        (read_text, 2e9, "bytes of text"),
        (hf.read_electrodes, 300e6, "bytes of metadata"),
        (read_trans, 300e6, "bytes of metadata"),
    ],
)
def test_a_huge_file_is_refused_in_little_memory(tmp_path, read, size, words):
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(int(size))
    tracemalloc.start()
    try:
        with pytest.raises(hf.HeadFemError, match=rf"{words} .*huge\.txt"):
            read(tmp_path / "huge.txt")
        assert tracemalloc.get_traced_memory()[1] < 2 * LIMITS["bytes in a line"]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("ending", ["\n", "\r"])
def test_the_longest_line_is_read(tmp_path, ending):
    line, path = "1" * LIMITS["bytes in a line"], tmp_path / "a.txt"
    path.write_text(f"a{ending}{line}{ending}b")
    assert len(read_text(path)) == len(line) + 4
    path.write_text(f"a{ending}1{line}{ending}b")
    with pytest.raises(hf.HeadFemError, match="bytes in a line"):
        read_text(path)


@pytest.mark.parametrize(("read", "pair"), [(read_json, "[]"), (read_xml, ("<a>", "</a>"))])
def test_nesting_is_limited(tmp_path, read, pair):
    (tmp_path / "a").write_text(100 * pair[0] + 100 * pair[1])
    assert len(read(tmp_path / "a")) == 1
    for depth in (101, 100_000):
        (tmp_path / "a").write_text(depth * pair[0] + depth * pair[1])
        with pytest.raises(hf.HeadFemError, match="levels of nesting"):
            read(tmp_path / "a")


def test_brackets_in_a_string_are_no_nesting(tmp_path):
    (tmp_path / "a").write_text(json.dumps(['\\"' + 200 * "["]))
    assert read_json(tmp_path / "a") == ['\\"' + 200 * "["]


def test_xml_entities_are_refused(tmp_path):
    (tmp_path / "a").write_text('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    with pytest.raises(hf.HeadFemError, match="entities"):
        read_xml(tmp_path / "a")


@pytest.mark.parametrize(("depth", "words"), [(100_000, "nesting"), (9_000_000, "of metadata")])
def test_a_stored_header_has_the_same_limits(tmp_path, depth, words):
    np.savez_compressed(tmp_path / "a.npz", header=depth * "[")
    with pytest.raises(hf.HeadFemError, match=words):
        hf.load(tmp_path / "a.npz")


def cap(path):
    positions = hf.read_electrodes(path).positions
    assert np.abs(positions).max() < 1e3
    return positions


def sidecar(path):
    path.with_name("electrodes.tsv").write_text(FILES["a.csv"][1])
    return cap(path.with_name("electrodes.tsv"))


def samples(path):
    data = read_sample_table(path, None, None).get_data()
    return data[~np.isnan(data)]  # missing samples are for the caller to judge


def sources(path):
    return read_source_table(path)[0]


def landmarks(path):
    return list(read_landmarks(path).values())


SITE = "<Electrode><Name>{}</Name><Theta>{}</Theta><Phi>0</Phi><Radius>1</Radius></Electrode>"
FILES = {
    "a.csv": (cap, "name,x (mm),y (mm),z (mm)\nC3,-65,-9.5,64\nCz,0,-9,99\nC4,67,-9,63\n"),
    "a.xyz": (cap, "1\t-65\t-9.5\t64\tC3\n2\t0\t-9\t99\tCz\n3\t67\t-9\t63\tC4\n"),
    "a.hpts": (cap, "cardinal 1 -80 0 0\neeg C3 -65 -9 64\neeg Cz 0 -9 99\n"),
    "a.locs": (cap, "1 -90 0.25 C3\n2 0 0 Cz\n3 90 0.25 C4\n"),
    "a.ced": (cap, "Number\tlabels\tX\tY\tZ\n1\tC3\t-9\t65\t64\n2\tCz\t-9\t0\t99\n"),
    "a.elp": (cap, "3\nEEG C3 -45 0 85\nEEG Cz 0 0 85\nEEG C4 45 0 85\n"),
    "b.elp": (cap, "3 2\n%F .09 0 0\n%F 0 .08 0\n%F 0 -.08 0\n%S 400\n%N Cz\n0 0 .1\n"),
    "a.elc": (cap, "UnitPosition mm\nPositions\n-65 -9 64\n0 -9 99\nLabels\nC3\nCz\n"),
    "a.bvef": (cap, f"<Electrodes>{SITE.format('C3', -45)}{SITE.format('Cz', 0)}</Electrodes>"),
    "coordsystem.json": (
        sidecar,
        '{"EEGCoordinateSystem": "CTF", "EEGCoordinateUnits": "mm", '
        '"AnatomicalLandmarkCoordinates": {"NAS": [0, 90, 0], "LPA": [-80, 0, 0]}}',
    ),
    "marks.csv": (landmarks, "Nasion,0,90,0\nLPA,-80,0,0\nRPA,80,0,0\n"),
    "down.csv": (samples, "time,Fp1,Cz,event\n-4,1.5,-2,0\n0,2.5,12,1\n4,7,3,0\n"),
    "across.csv": (samples, "time;-4;0;4\nFp1;1,5;2,5;7\nCz;-2;12;3\n"),
    "named.csv": (sources, "id,x,y,z,nx,ny,nz\na,10,-20,35,0,0,1\nb,5,2.5,30,1,0,0\n"),
    "bare.txt": (sources, "a 10 -20 35\nb 5 2.5 30\n"),
    "trans.txt": (read_trans, "1 0 0 0.01\n0 1 0 0\n0 0 1 -0.04\n0 0 0 1\n"),
}
WORDS = ["", "\n", ",", ";", "\t", " ", '"', "#", ":", "-", "[]", "{}", "null", "<a>", "%F", "%S"]
WORDS += ["name", "x", "y", "z", "time", "event", "Cz", "Nz", "EEG", "Fiducial", "Labels", "Total"]
WORDS += ["0", "1", "-85.5", "9,5", "1,250", "2 ms", "mm", "n/a", "1e999", "1e29", "1e-320", "²"]
EDITS = st.lists(st.tuples(st.integers(0, 99), st.integers(0, 12), st.sampled_from(WORDS)))
SOUP = st.lists(st.sampled_from(WORDS)).map(lambda words: ",".join(words).encode())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.mark.parametrize("name", FILES)
def test_the_fuzzed_files_start_sound(folder, name):
    read, text = FILES[name]
    (folder / name).write_text(text)
    assert np.any(read(folder / name))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
@given(change=EDITS | SOUP | st.binary(max_size=40))
def test_any_file_gives_a_result_or_a_clear_error(folder, name, change):
    read, text = FILES[name]
    if isinstance(change, list):
        pieces = re.findall(r"[\w.]+|\W", text)
        for at, cut, word in change[:4]:
            pieces[at % len(pieces) : at % len(pieces) + cut] = [word]
        change = "".join(pieces).encode()
    (folder / name).write_bytes(change)
    with suppress(hf.HeadFemError):
        assert np.isfinite(read(folder / name)).all()
