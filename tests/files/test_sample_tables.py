import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import headfem as hf

NAMES = ["Fp1", "Cz", "O2"]
TIMES = np.arange(-2, 6) / 250
MICROVOLTS = np.random.default_rng(0).normal(0, 20, (3, 8)).round(2)


def table(delimiter=",", clock="time", per_second=1, suffix="", per_microvolt=1, across=False):
    rows = [[clock, *map(str, TIMES * per_second)]]
    rows += [
        [n + suffix, *map(str, v * per_microvolt)] for n, v in zip(NAMES, MICROVOLTS, strict=True)
    ]
    rows = rows if clock is not None else rows[1:]
    return "".join(
        delimiter.join(row) + "\n" for row in (rows if across else zip(*rows, strict=True))
    )


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("samples") / "erp.csv"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return hf.read_evoked(path, reference=None, baseline=None, **options)

    return read


@given(
    delimiter=st.sampled_from(",;\t "),
    clock=st.sampled_from([("time", 1), ("TIME (ms)", 1e3), ("Time", 1e3), ("t_s", 1)]),
    unit=st.sampled_from([("", 1), ("", 1e-6), (" (µV)", 1), (" [mV]", 1e-3)]),
    across=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Mittelwert für Proband 12\n\n"]),
    commas=st.booleans(),
)
def test_a_table_reads_the_same_however_saved(
    read, delimiter, clock, unit, across, encoding, title, commas
):
    text = table(delimiter, *clock, *unit, across).replace("\n", f"\r\n{3 * delimiter}\r\n")
    if commas and delimiter != ",":
        text = text.replace(".", ",")
    evoked = read(title + text, encoding)
    assert evoked.ch_names == NAMES
    np.testing.assert_allclose(evoked.times, TIMES, atol=1e-12)
    np.testing.assert_allclose(evoked.data, MICROVOLTS * 1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "# " + table(),  # as NumPy writes a header
        table().replace("\n", ",checked\n"),
        table().replace("\n", "\ns,µV,µV,µV\n", 1),
        table().replace("\n", "\ns,-,-,-\n", 1),
        table() + "Total,1,2,3\n",
    ],
)
def test_headers_units_remarks_and_totals(read, text):
    np.testing.assert_allclose(read(text).data, MICROVOLTS * 1e-6)


def test_a_table_without_times_needs_a_rate(read):
    with pytest.raises(hf.HeadFemError, match="no times"):
        read(table(clock=None))
    assert read(table(clock=None), sfreq=250).times[1] == 0.004


def test_one_map_needs_no_rate(read):
    for text in ("Fp1,Cz,O2\n1,2,-3\n", "channel,value\nFp1,1\nCz,2\nO2,-3\n"):
        np.testing.assert_allclose(read(text).data, [[1e-6], [2e-6], [-3e-6]])


def test_a_column_of_events_makes_trials(read):
    rows = [f"{i / 100},{5 * (i % 20 == 12)},0,{i % 3},{7 * (i % 20 == 10)}" for i in range(100)]
    evoked = read("\n".join(["time,Fp1,Cz,O2,Trigger", *rows]), event=7, window=(0, 0.04))
    assert (evoked.nave, evoked.ch_names) == (5, NAMES)
    np.testing.assert_allclose(evoked.data[0], [0, 0, 5e-6, 0, 0])


def test_an_unclear_unit_must_be_given(read):
    with pytest.raises(hf.HeadFemError, match="V, mV or µV"):
        read(table(per_microvolt=3e-4))
    np.testing.assert_allclose(read(table(per_microvolt=3e-4), unit="mV").data, 3e-7 * MICROVOLTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table().partition("\n")[2], "no channel names"),
        (table() + "0.024,1,2,3,4\n", "Line 10 .* 5 values"),
        (table() + "0.024,1,oops,3\n", "Line 10 .* 'oops'"),
        (table() + "0.032,1,2,3\n", "even steps"),
        (table().replace("-0.008", "#DIV/0!"), "Line 2"),
        ("t,Fp1,Cz\n0,(1.5),(2)\n2,(3),4\n", r"Line 2 .*'\(1.5\)' for Fp1"),
        (table().replace("O2", "Cz"), "Cz stand twice"),
        ("name,x,y,z\nCz,0,0,95\nFpz,0,95,0\nT8,95,0,0\n", "positions, not samples"),
    ],
)
def test_a_faulty_table_is_refused(read, text, message):
    with pytest.raises(hf.HeadFemError, match=message):
        read(text)


def test_units_may_stand_in_the_cells(read):
    evoked = read("t,Fp1,Cz\n-2 ms,1 mV,3µV\n0 ms,2 mV,-4µV\n")
    np.testing.assert_allclose(evoked.times, [-0.002, 0])
    np.testing.assert_allclose(evoked.data, [[1e-3, 2e-3], [3e-6, -4e-6]])


def test_channels_may_be_numbered(read):
    evoked = read("Time,7,8,9\n0,5,6,-2\n2,1,0,3\n")
    assert evoked.ch_names == ["7", "8", "9"]
    np.testing.assert_allclose(evoked.data[:, 0], [5e-6, 6e-6, -2e-6])
    with pytest.raises(hf.HeadFemError, match="no channel names"):
        read("Time,0,4,8\n1,5,6,-2\n2,1,0,3\n")


@pytest.mark.parametrize(
    ("body", "microvolts"),
    [
        ('0,"1,250",3\n2,980,4', 1250),
        ("0;1,250;3.5\n2;980;4", 1250),
        ("0;1 250;3\n2;980;4", 1250),
        ("0;1.250;3,5\n2;980;4", 1250),
        ("0;1,250;3,5\n2;980;4", 1.25),
        ("0;1,250;3,125\n2;9,875;4,000", 1.25),
        ("0,1.250,3\n2,980,4", 1.25),
    ],
)
def test_the_other_numbers_tell_thousands_from_decimals(read, body, microvolts):
    header = "t;Fp1;Cz\n" if ";" in body else "t,Fp1,Cz\n"
    assert read(header + body, unit="uV").data[0, 0] == pytest.approx(1e-6 * microvolts)


def test_a_comma_that_nothing_explains_is_refused(read):
    with pytest.raises(hf.HeadFemError, match=r"Line 2 .* decimals or thousands"):
        read("t;Fp1;Cz\n0;1,250;3\n2;980;4")


@pytest.mark.parametrize(
    ("step", "count", "given", "rate"),
    [
        (0.05, 400, None, 20_000),
        (0.1, 11, None, 10),
        (0.1, 11, 10_000, 10_000),
        (0.01, 900, None, 100),
        (1, 20, 1, 1),
    ],
)
def test_times_with_no_unit(read, step, count, given, rate):
    rows = "".join(f"{i * step:g},{i % 7},{i % 3}\n" for i in range(count))
    assert read("time,Fp1,Cz\n" + rows, sfreq=given).info["sfreq"] == pytest.approx(rate)
