"""Electrode files: every format, and every way of saving a table."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import headfem as hf
from headfem.geometry import transforms
from headfem.sensors.axes import is_mirrored

NAMES = ("Fp1", "Fp2", "C3", "Cz", "C4", "O1", "EEG 007")
MM = np.array(
    [
        [-29.4, 83.9, -7.0],
        [29.9, 84.9, -7.1],
        [-65.4, -11.6, 64.4],
        [0.4, -9.2, 100.2],
        [67.1, -10.9, 63.6],
        [-29.4, -112.4, 8.8],
        [29.8, -112.2, 8.8],
    ]
)


def table(delimiter=",", header=("name", "x", "y", "z"), positions=MM):
    rows = [[name, *map(str, point)] for name, point in zip(NAMES, positions, strict=True)]
    return "".join(delimiter.join(row) + "\n" for row in ([header] if header else []) + rows)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("caps") / "Kappen für Jörg"
    folder.mkdir()

    def read(text, name="cap.csv", encoding="utf-8", **options):
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return hf.read_electrodes(folder / name, **options)

    return read


@given(
    delimiter=st.sampled_from([",", ";", "\t", " ", ", "]),
    header=st.sampled_from(
        [None, ("name", "x", "y", "z"), ("LABEL", "X (mm)", "Y (mm)", "Z (mm)")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    title=st.sampled_from(["", "Kappe für Proband 12\n", "sep=;\n", "# x y z\n\n"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    commas=st.booleans(),
)
def test_a_table_reads_the_same_however_saved(
    read, delimiter, header, encoding, title, ending, commas
):
    text = table(delimiter, header) + 3 * delimiter + "\n"
    if commas and "," not in delimiter:
        text = text.replace(".", ",")
    cap = read((title + text).replace("\n", ending), encoding=encoding)
    assert cap.names == NAMES
    np.testing.assert_allclose(cap.positions, MM / 1e3)


def test_columns_are_found_by_the_header(read):
    rows = [
        f'{i},{z},"{name}",{y},{x},5'
        for i, (name, (x, y, z)) in enumerate(zip(NAMES, MM, strict=True))
    ]
    cap = read("\n".join(["channel,Z_mm,Label,y_mm,x_mm,impedance", *rows]))
    assert cap.names == NAMES
    np.testing.assert_allclose(cap.positions, MM / 1e3)


@pytest.mark.parametrize(("per_mm", "word"), [(1, "millimetres"), (0.1, "centimetres"), (1e-3, "")])
def test_the_unit_is_found_and_noted(read, caplog, per_mm, word):
    np.testing.assert_allclose(read(table(positions=MM * per_mm)).positions, MM / 1e3)
    assert word in caplog.text if word else not caplog.text


def test_a_unit_sphere_gets_a_heads_size_unless_told(read, caplog):
    text = table(positions=MM / np.linalg.norm(MM, axis=1, keepdims=True))
    np.testing.assert_allclose(np.linalg.norm(read(text).positions, axis=1), 0.095)
    assert "unit sphere" in caplog.text
    np.testing.assert_allclose(np.linalg.norm(read(text, unit="m").positions, axis=1), 1)


def test_a_sidecar_with_the_wrong_unit_is_overruled(tmp_path, caplog):
    (tmp_path / "sub-1_electrodes.tsv").write_text(table("\t", positions=MM / 1e3))
    marks = {"NAS": [0, 0.09, 0], "LPA": [-0.08, 0, 0], "RPA": [0.08, 0, 0]}
    sidecar = {"EEGCoordinateUnits": "mm", "AnatomicalLandmarkCoordinates": marks}
    (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(sidecar))
    cap = hf.read_electrodes(tmp_path / "sub-1_electrodes.tsv")
    np.testing.assert_allclose(cap.positions, MM / 1e3)
    np.testing.assert_allclose(cap.landmarks["lpa"], marks["LPA"])
    assert "states mm" in caplog.text


@pytest.mark.parametrize("header", [None, ("name", "x", "y", "z")])
@pytest.mark.parametrize("cells", ["NaN,NaN,NaN", "0,0,0", "n/a,n/a,n/a", ",,"])
def test_channels_without_a_position_are_named(read, caplog, header, cells):
    rows = table(header=header).splitlines(keepends=True)
    for place in (bool(header), len(rows)):
        caplog.clear()
        assert read("".join([*rows[:place], f"Pz,{cells}\n", *rows[place:]])).names == NAMES
        assert "no position for Pz" in caplog.text


@pytest.mark.parametrize(
    ("suffix", "row"),
    [
        (".csv", "Electrode,{x},{y},{z},{name}"),
        (".sfp", "{name} {x} {y} {z}"),
        (".xyz", "{row} {x} {y} {z} {name}"),
        (".elp", "{name} {theta} {phi}"),
        (".elp", "{name} {theta} {phi} 95"),
    ],
)
def test_names_may_be_numbers(read, suffix, row):
    sites = {"11": (0, 0, 95, 0, 0), "12": (-95, 0, 0, -90, 0), "14": (0, 95, 0, 90, 90)}
    rows = [
        row.format(row=i, name=name, x=x, y=y, z=z, theta=theta, phi=phi)
        for i, (name, (x, y, z, theta, phi)) in enumerate(sites.items(), 1)
    ]
    cap = read("\n".join(rows), f"cap{suffix}")
    assert cap.names == tuple(sites)
    np.testing.assert_allclose(1e3 * cap.positions, [s[:3] for s in sites.values()], atol=1e-9)


def test_an_empty_cell_does_not_shift_the_others(read, caplog):
    rows = [f"{i},{x},{y},{z},{NAMES[i]}" for i, (x, y, z) in enumerate(MM)]
    assert read("\n".join([*rows, "7,3.5,,80.5,Pz"]), "cap.xyz").names == NAMES
    assert "no position for Pz" in caplog.text


def test_a_quoted_cell_may_hold_a_line_break(read):
    text = table().replace("C3", '"C3\n"').replace("EEG 007", '"EEG\r\n007"')
    assert read(text).names == NAMES
    with pytest.raises(hf.HeadFemError, match="Line 11"):
        read(text + "Pz,1,two,3\n")


def test_spm_landmarks_are_apart_and_a_missing_one_is_named(read, caplog):
    cap = read("spmnas,n/a,n/a,n/a\nspmlpa,-80,0,0\nspmrpa,80,0,0\n" + table(header=None))
    assert (cap.names, list(cap.landmarks)) == (NAMES, ["lpa", "rpa"])
    assert "landmarks nasion" in caplog.text


ALS = np.column_stack([MM[:, 1], -MM[:, 0], MM[:, 2]])


@pytest.mark.parametrize(
    ("system", "stored"), [("CTF", ALS), ("ctf. ", ALS), ("CapTrak", MM), ("EEGLAB", MM)]
)
def test_a_sidecars_frame_holds_unless_the_names_deny_it(tmp_path, system, stored):
    (tmp_path / "a_electrodes.tsv").write_text(table("\t", positions=stored))
    (tmp_path / "a_coordsystem.json").write_text(json.dumps({"EEGCoordinateSystem": system}))
    np.testing.assert_allclose(
        hf.read_electrodes(tmp_path / "a_electrodes.tsv").positions, MM / 1e3
    )


@pytest.mark.parametrize("per_mm", [1, 0.1, 1e-3])
def test_eeglabs_landmarks_follow_its_electrodes(tmp_path, per_mm):
    def places(names, points, kind):
        fields = [(key, object) for key in ("labels", "description", "type", "X", "Y", "Z")]
        pairs = zip(names, per_mm * np.array(points, float), strict=True)
        return np.array([(name, name, kind, *point) for name, point in pairs], fields)

    names = ["Nasion", "Left periauricular point", "Right periauricular point"]
    marks = places(names, [(90, 0, 0), (0, 75, 0), (0, -78, 0)], "FID")
    content = {"data": np.ones((7, 9)), "nbchan": 7, "pnts": 9, "trials": 1, "srate": 100.0}
    content |= {"chanlocs": places(NAMES, ALS, "EEG"), "chaninfo": {"nodatchans": marks}}
    savemat(tmp_path / "a.set", {"EEG": content | {"xmin": 0.0, "event": []}})
    cap = hf.read_electrodes(tmp_path / "a.set")
    np.testing.assert_allclose(cap.positions, MM / 1e3, atol=1e-7)
    found = [cap.landmarks[key] for key in transforms.LANDMARKS]
    np.testing.assert_allclose(found, [(0, 0.09, 0), (-0.075, 0, 0), (0.078, 0, 0)], atol=1e-7)


def test_doubled_positions_are_named(read, caplog):
    read(table() + "Pz,0.4,-9.2,100.2\n")
    assert "Cz = Pz" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("just words\n", "holds no positions"),
        (table() + "Pz,1,two,3\n", "Line 9 .* no number"),
        (table(header=None) + "Pz,1,2\n", "Line 8 .* 2 numbers"),
        ("Pz,1,two,3\n" + table(header=None), "Line 1"),
        (table() + "Cz,1,2,3\n", "Cz stand twice"),
        (table(positions=0 * MM), "no position for Fp1"),
        (table(positions=1e3 * MM), "fits no head"),
        ("name,x_mm,y_mm,z_mm\nCz,0,0,1e9", "fits no head"),
        (table(header=("name", "x (mm)", "y (cm)", "z (mm)")), "mixes units"),
        ("a,b\0c\1\0\0\2", "not a text file"),
    ],
)
def test_a_faulty_table_is_refused_by_name(read, text, message):
    with pytest.raises(hf.HeadFemError, match=message) as refusal:
        read(text)
    assert "cap.csv" in str(refusal.value)


def test_too_many_channels_are_refused(read):
    with pytest.raises(hf.HeadFemError, match="limit of 2,048"):
        read("\n".join(" ".join(map(str, point)) for point in hf.spiral_points(2049)))


# The left front (-0.5, 0.5, 0.707) of a unit sphere, as each format writes it.
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".locs", "1\t-45\t0.25\t  F3..\n"),
        (".sph", "1 45 45 F3\n"),
        (".elp", "1\nEEG F3 -45 -45 85\nEOG VEOG 125 63 85\n"),
        (".elp", "3 2\n%N cap\n%F .09 0 0\n%F 0 .08 0\n%S 400\n%N F3\n.05 .05 .070711\n"),
        (".txt", "Site Theta Phi\nF3 -45 -45\n"),
        (".ced", "1\tF3\t-45\t0.25\t50\t50\t70.711\t45\t45\t100\tEEG\n"),
        (".ced", "Number\tlabels\ttheta\tradius\tX\tY\tZ\n1\tF3\t-45\t0.25\t50\t50\t70.711\n"),
        (".csd", "// Label Theta Phi Radius X Y Z off\nF3 135 45 1 -0.5 0.5 0.70711 0\n"),
        (".xyz", "1 -50 50 70.711 F3\n"),
        (".sfp", "F3 -5 5 7.0711\nheadshape 1 2 3\n"),
        (".hpts", "eeg F3 -50 50 70.711\nextra 1 1 2 3\n"),
        (".csv", "Electrode,-50,50,70.711,F3\nFiducial,0,-116,-30,Iz\n"),
        (".elc", "UnitPosition mm\nPositions\n-50 50 70.711\nLabels\nF3\n"),
        (".ELC", "UnitPosition\tmm\nPositions\nF3 :\t-50\t50\t70.711\nLabels\nF3\n"),
        (
            ".bvef",
            "<Electrodes><Electrode><Name>F3</Name><Theta>-45</Theta><Phi>-45</Phi>"
            "<Radius>1</Radius></Electrode></Electrodes>",
        ),
    ],
)
def test_each_format_comes_out_in_ras(read, suffix, text):
    cap = read(text, f"cap{suffix}")
    assert cap.names == ("F3",)
    size = np.linalg.norm(cap.positions)
    assert 0.09 < size < 0.101
    np.testing.assert_allclose(cap.positions[0] / size, [-0.5, 0.5, 0.70711], atol=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "biosemi64.txt",
        "easycap-M10.txt",
        "GSN-HydroCel-257.sfp",
        "colin27_1005.elc",
        "EGI_256.csd",
    ],
)
def test_files_agree_with_mnes_reader(name):
    path = Path(mne.__file__).parent / "channels" / "data" / "montages" / name
    theirs = mne.channels.read_custom_montage(path).get_positions()["ch_pos"]
    ours = hf.read_electrodes(path)
    a, b = ours.positions, np.array([theirs[name] for name in ours.names])
    assert len(theirs) - len(ours) in (0, 3)  # MNE may leave the landmarks among the electrodes
    np.testing.assert_allclose(a / np.linalg.norm(a), b / np.linalg.norm(b), atol=1e-5)


def test_captrak_has_its_landmarks_apart(read):
    sites = {"Nasion": (0, 98.5, 0), "LPA": (-76, 0, 0), "RPA": (77, 0, 0), "Cz": (1.5, 9, 131)}
    rows = "".join(
        f"<CapTrakElectrode><Name>{name}</Name><X>{x}</X><Y>{y}</Y><Z>{z}</Z>"
        "<Theta>0</Theta><Phi>0</Phi><Radius>90</Radius></CapTrakElectrode>"
        for name, (x, y, z) in sites.items()
    )
    cap = read(
        '<?xml version="1.0" encoding="utf-8"?>\n<BrainVisionCapTrakFileV1>'
        f"<CapTrakElectrodeList>{rows}</CapTrakElectrodeList></BrainVisionCapTrakFileV1>",
        "cap.bvct",
    )
    assert cap.names == ("Cz",) and len(cap.landmarks) == 3
    np.testing.assert_allclose(cap.positions, [[0.0015, 0.009, 0.131]])
    np.testing.assert_allclose(cap.landmarks["lpa"], [-0.076, 0, 0])


def test_montages_by_name_object_and_file(tmp_path):
    assert len(hf.read_electrodes("STANDARD_1020")) == 94
    montage = mne.channels.make_standard_montage("biosemi32")
    by_name = hf.read_electrodes("biosemi32")
    np.testing.assert_array_equal(hf.read_electrodes(montage).positions, by_name.positions)
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    info.get_montage().save(tmp_path / "cap-dig.fif")
    mne.io.write_info(tmp_path / "cap-info.fif", info)
    to_head = transforms.landmark_frame(transforms.landmark_points(by_name.landmarks))
    for source in (info, tmp_path / "cap-dig.fif", tmp_path / "cap-info.fif"):
        cap = hf.read_electrodes(source)
        assert (cap.names, len(cap.landmarks)) == (by_name.names, 3)
        np.testing.assert_allclose(
            cap.positions, transforms.moved(to_head, by_name.positions), 0, 1e-6
        )
    with pytest.raises(hf.HeadFemError, match=r"neither a file nor a montage.*biosemi64"):
        hf.read_electrodes("biosemi65")


@pytest.mark.parametrize(
    ("name", "count", "landmarks"),
    [
        ("electrodes/CMA-32_NO_REF_MONTAGE.bvef", 33, 0),
        ("electrodes/EGI_256.csd", 256, 0),
        ("electrodes/GSN-HydroCel-129.sfp", 129, 3),
        ("electrodes/Standard-10-20-Cap81.ced", 81, 0),
        ("electrodes/Standard-10-20-Cap81.locs", 81, 0),
        ("electrodes/bids-ds000117/sub-01_electrodes.tsv", 70, 3),
        ("electrodes/easycap-M1.txt", 74, 0),
        ("electrodes/elec72.loc", 72, 0),
        ("electrodes/mheadnew.xyz", 72, 3),
        ("electrodes/simnibs-mni/EEG10-10_UI_Jurak_2007.csv", 76, 3),
        ("electrodes/standard-10-5-cap385.elp", 345, 3),
        ("electrodes/standard_1005.ced", 345, 3),
        ("electrodes/standard_1020.elc", 94, 3),
        ("eeglab-sample/eeglab_chan32.locs", 32, 0),
        ("eeglab-sample/eeglab_data.set", 32, 0),
        ("mne-sample/sample_mri_montage.elc", 61, 3),
        ("duneuro-sphere/test_sphere_electrodes.txt", 200, 0),
        ("openmeeg-head/eeg_channels_locations.txt", 60, 0),
        ("openmeeg-spheres/Head1/Head1-ecog.electrodes", 32, 0),
        ("openmeeg-spheres/Head3/Head3.patches", 128, 0),
    ],
)
def test_real_files(data, name, count, landmarks):
    cap = hf.read_electrodes(data / name)
    assert (len(cap), len(cap.landmarks)) == (count, landmarks)
    assert 0.16 < np.ptp(cap.positions, axis=0).max() < 0.23
    assert not is_mirrored(cap)


def test_one_cap_in_two_formats_agrees(data):
    for first, second, tolerance in (
        ("standard_1020.elc", "standard_1005.ced", 2e-5),
        ("Standard-10-20-Cap81.locs", "Standard-10-20-Cap81.ced", 2e-4),
    ):
        a, b = (hf.read_electrodes(data / "electrodes" / name) for name in (first, second))
        b = b if len(a) == len(b) else b.pick(a.names)
        np.testing.assert_allclose(a.positions, b.positions, atol=tolerance)
