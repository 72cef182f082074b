"""The forms in which loggers, portals and spreadsheets write a series."""

import csv
import gzip
import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from cases import data_file
from hypothesis import given
from hypothesis import strategies as st

import rarevents as rv
from rarevents._readers import decoding

pytestmark = pytest.mark.filterwarnings("ignore:.*too few for cumulants")

START = datetime(2024, 2, 1, 23, 0)
TIMES = [START + timedelta(minutes=10 * k) for k in range(12)]
VALUES = [5.5, 6.25, 4.0, 7.5, 1200.5, 900.0, 3.25, -1.5, 0.0, 8.75, 2.0, 6.5]
EPOCH = datetime(1970, 1, 1)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *arguments, **options):
        content = content.encode() if isinstance(content, str) else content
        (tmp_path / "data").write_bytes(content)
        return rv.read_series(tmp_path / "data", *arguments, **options)

    return write_and_read


def rows(row="{t:%Y-%m-%d %H:%M:%S},{v}", header="time,power\n", times=TIMES, values=VALUES):
    def line(t, v):
        seconds = (t - EPOCH).total_seconds()
        days, end = seconds / 86400 + 25569, t + timedelta(minutes=10)
        return row.format(t=t, v=v, c=str(v).replace(".", ","), s=seconds, d=days, end=end)

    return header + "".join(line(t, v) + "\n" for t, v in zip(times, values, strict=True))


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


FORMS = {
    "csv": rows(),
    "no header": rows(header=""),
    "tsv": rows("{t:%Y-%m-%dT%H:%M:%SZ}\t{v}", "time\tpower\n"),
    "spaces": rows("  {t:%Y-%m-%d %H:%M}   {v}", "# time   power [kW]\n"),
    "spaces and decimal commas": rows("{t:%d.%m.%Y %H:%M} {c}", "time power\n"),
    "semicolons": rows("{t:%d.%m.%Y %H:%M};{c}", "sep=;\nSite 7, 01.02.2024\n\ntime;power\n;kW\n"),
    "quoted commas": rows('"{t:%d/%m/%Y %H:%M}","{c}"'),
    "thousands": rows('{t:%Y-%m-%d %H:%M},"{v:,.2f}"'),
    "month first": rows("{t:%m/%d/%y %I:%M %p},{v}"),
    "month names": rows("{t:%d-%b-%Y %H:%M:%S},{v}"),
    "two columns": rows("{t:%d/%m/%Y},{t:%H:%M},{v}", "date,clock,power\n"),
    "time last": rows("{v},{t:%Y-%m-%d %H:%M}", "power,time\n"),
    "24:00": rows().replace("2024-02-02 00:00", "2024-02-01 24:00"),
    "bare midnight": rows().replace(" 00:00:00", ""),
    "epoch": rows("{s:.0f},{v}", ""),
    "epoch milliseconds": rows("{s:.0f}000,{v}"),
    "excel days": rows("{d:.6f},{v}", ""),
    "compact": rows("{t:%Y%m%d%H%M},{v}"),
    "newest first": rows(times=TIMES[::-1], values=VALUES[::-1]),
    "repeated row": rows(times=TIMES[:3] + TIMES[2:], values=VALUES[:3] + VALUES[2:]),
    "footer and blank lines": rows().replace("\n", "\n\n") + "End of export\n",
    "space before the offset": rows("{t:%Y-%m-%d %H:%M:%S} +0200,{v}"),
    "offset in its own column": rows("{t:%Y-%m-%d %H:%M:%S} -0500 {v}", ""),
    "spaces in the date": rows("{t:%d %m %Y %H:%M},{v}"),
    "short year and month name": rows("{t:%d-%b-%y %H:%M},{v}"),
    "year first and month name": rows("{t:%y-%b-%d %H:%M},{v}"),
    "range": rows("{t:%d/%m/%Y %H:%M} - {end:%d/%m/%Y %H:%M} (UTC);{v}", "period;power\n"),
    "range of clocks": rows("{t:%Y-%m-%d},{t:%H:%M}-{end:%H:%M},{v}", "date,period,power\n"),
    "ISO range": rows("{t:%Y-%m-%dT%H:%MZ}/{end:%Y-%m-%dT%H:%MZ},{v}"),
    "epoch microseconds": rows("{s:.0f}000000,{v}"),
    "epoch nanoseconds": rows("{s:.0f}000000000,{v}", ""),
    "time of the export first": rows("2024-03-01T09:00:00Z,{t:%Y-%m-%dT%H:%M}Z,{v}", "at,t,p\n"),
    "line break in the header": rows(header='"time\n(local)","power\n2 MW"\n'),
    "line break in the first row": rows("{t},{v},ok", "t,p,x\n").replace("ok", '"a\nb"', 1),
    "semicolons in a remark": rows("{t},{v},on;ok", "t,p,remark\n"),
    "one unit throughout": rows("{t},{v},kW", "t,p,unit\n"),
    "zip": zipped({"data/turbine.csv": rows(), "README.txt": "From 2024 on."}),
    "gzip": gzip.compress(rows().encode()),
    "utf-16": rows().replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": rows().encode("utf-16-be"),
    "utf-8 with a mark": rows(header="").encode("utf-8-sig"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(read, form):
    series = read(FORMS[form])
    assert (series.values.tolist(), series.interval, series.start) == (VALUES, 600, START)
    assert series.increments().tolist() == np.diff(VALUES).tolist()


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Leistung Süd", "cp1252"),
        ("Мощность генератора", "cp1251"),
        ("Moc źródła", "cp1250"),
        ("発電電力", "shift_jis"),
        ("Ток", "cp1251"),
    ],
)
def test_names_in_legacy_code_pages_are_found(read, name, encoding):
    content = rows("{t};1;{v}", f"Zeit;{name[::-1]};{name}\n").encode(encoding)
    assert read(content, name.upper()).values.tolist() == VALUES


@pytest.mark.parametrize("column", ["active power [kw]", " ACTIVE_POWER ", 2, -1])
def test_columns_are_found_by_loose_name_or_position(read, column):
    assert read(rows("{t},3.5,{v}", "t,wind,Active Power [kW]\n"), column).values.tolist() == VALUES


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Plant"], [], ["Time", "Power"], *zip(TIMES, VALUES, strict=True)]:
        book.active.append(row)
    book.create_sheet("More").append([1, 2])
    book.save(path := tmp_path / "data.xlsx")
    with pytest.raises(ValueError, match=r"'Sheet', 'More'.*sheet="):
        rv.read_series(path)
    series = rv.read_series(path, sheet="Sheet")
    assert (series.values.tolist(), series.interval, series.start) == (VALUES, 600, START)


@pytest.mark.parametrize("form", ["[h]:mm:ss", "h:mm"])
def test_a_workbooks_clock_runs_on_past_midnight(tmp_path, form):
    book = openpyxl.Workbook()
    for k in range(300):
        book.active.append([(1380 + 30 * k) / 1440, k * k % 17])
        book.active.cell(k + 1, 1).number_format = form
    book.save(tmp_path / "data.xlsx")
    series = rv.read_series(tmp_path / "data.xlsx")
    assert (series.interval, len(series.increments())) == (1800, 299)


def test_formulas_without_results_are_named_only_where_they_matter(tmp_path):
    book = openpyxl.Workbook()
    for k, (time, value) in enumerate(zip(TIMES, VALUES, strict=True)):
        book.active.append([time, value, "=1+1" if k in (0, 7) else value])
    book.save(tmp_path / "data.xlsx")
    assert rv.read_series(tmp_path / "data.xlsx", 1).values.tolist() == VALUES
    with pytest.warns(rv.DataWarning, match="2 cells .* 'formula without a stored result'"):
        rv.read_series(tmp_path / "data.xlsx", 2)


def test_pandas_objects_keep_their_times(tmp_path):
    series = pd.Series(VALUES, pd.DatetimeIndex(TIMES), name="p").drop(TIMES[4])
    series.to_frame().to_parquet(tmp_path / "data")
    for data in [
        series.to_frame(),
        series.to_period("10min"),
        series.reset_index(),
        series.set_axis(series.index.astype(str)),
        tmp_path / "data",
    ]:
        found = rv.read_series(data)
        assert (found.start, found.interval, len(found.increments())) == (START, 600, 9)


def test_matlab_days_lose_their_jitter(read):
    series = read("".join(f"{735737.4 + 2 * k / 86400:.8f},{k * k % 11}\n" for k in range(99)))
    assert (series.interval, len(series.increments())) == (2, 98)


@pytest.mark.parametrize("step", ["10min", "h"])
@pytest.mark.parametrize(("day", "gaps"), [("2024-03-31", 1), ("2024-10-27", 0)])
def test_daylight_saving(read, day, gaps, step):
    times = pd.date_range(day, periods=40, freq=step, tz="Europe/Berlin")
    values = [k * k % 17 for k in range(40)]
    series = read(rows(times=times.tz_localize(None), values=values))
    assert (series.values.tolist(), len(series.increments())) == (values, 39 - gaps)
    with_offsets = pd.Series(values, times)
    assert len(read(with_offsets.to_csv()).increments()) == 39
    assert len(rv.read_series(with_offsets).increments()) == 39


@pytest.mark.parametrize("gap", ["", "NaN", "-", "-9999", "-99999", "9999", "#N/A", "1e38"])
def test_no_increment_spans_a_gap(read, gap):
    cells = [5, 6, gap, gap, 7, 9]
    for series in read(rows(times=TIMES[:6], values=cells)), read("\n".join(map(str, cells)), 0, 1):
        assert (series.increments().tolist(), series.missing) == ([1, 2], 2)
        assert "2 " in repr(series).splitlines()[1]


def test_missing_rows_are_gaps_and_plausible_nines_are_data(read):
    series = read(rows(times=TIMES[:3] + TIMES[5:8], values=[9000, 9999, 9500, 12000, 800, 900]))
    assert series.increments().tolist() == [999, -499, -11200, 100]
    assert series.increments(1200).tolist() == [500, -11100]


@given(
    st.lists(st.none() | st.integers(-50, 50), min_size=2).filter(lambda x: len({*x} - {None}) > 1)
)
@pytest.mark.filterwarnings("ignore::rarevents.DataWarning")
def test_increments_are_those_of_valid_neighbours(cells):
    values = np.array(cells, dtype=float)
    steps = np.diff(values)
    for data in values, pd.Series(values), np.ma.masked_invalid(values):
        assert (
            rv.read_series(data, interval=1).increments().tolist()
            == steps[~np.isnan(steps)].tolist()
        )


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (rows("{v}", ""), "interval=", {"interval": 600}),
        (rows("{c}", "power\n"), "interval=", {"interval": 600}),
        (rows("day {t:%j.%H%M},{v}"), "time_format=", {"time": [0], "time_format": "day %j.%H%M"}),
        (
            zipped({"a.csv": rows(), "b.csv": rows()}),
            "'a.csv', 'b.csv'.*sheet=",
            {"sheet": "b.csv"},
        ),
        (rows("{t},{v},3.5", "t,a,b\n"), "1 'a', 2 'b'.*column=", {"column": "a"}),
        (
            rows("{t},A,{v}", "t,unit,p\n") + rows("{t},B,-7", ""),
            "interleaved.*where=",
            {"where": {"unit": "A"}},
        ),
        (
            rows(times=[START + timedelta(minutes=k // 3) for k in range(12)]),
            "too coarse, give interval=",
            {"interval": 20},
        ),
    ],
)
def test_ambiguous_file_names_the_argument_that_settles_it(read, content, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **remedy).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of numbers"),
        (bytes(range(256)), {}, "neither text nor"),
        (FORMS["gzip"][:-9], {}, "incomplete gzip"),
        (b"PK\x03\x04 and no more", {}, "not a valid .xlsx"),
        (rows(), {"column": "wind"}, "none of the columns 0 'time', 1 'power'"),
        (rows(), {"column": 0}, "holds times"),
        (rows(), {"interval": 2}, "600 s apart"),
        (rows("{t},{c}"), {"column": "power"}, "decimal comma"),
        ("t;p\n00:00;987\n00:01;1.234\n00:02;1.301\n", {}, "decimals or thousands"),
        ("12,5\n11,7\n13,1\n12,9\n", {"interval": 1}, "one number or two"),
        (rows(values=["990 W", "1.01 kW"] * 6), {}, "units W, kW"),
        (rows(values=["990 W", "1.01 kW"] * 6), {"column": 1}, "units W, kW"),
        (rows(values=["990,W", "1.01,kW"] * 6, header="t,p,u\n"), {}, "units W, kW"),
        (rows(), {"time_format": "%d %B"}, "does not fit times such as '2024-02-01"),
        (rows(values=[-9999] * 12), {}, "fewer than two valid"),
        (
            rows(times=[START + timedelta(seconds=int(1.5**k)) for k in range(3, 15)]),
            {},
            "irregular",
        ),
    ],
)
def test_bad_files_are_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_large_files_are_refused_packed_or_not(read, monkeypatch, pack):
    monkeypatch.setattr(decoding, "MOST_BYTES", 10_000)
    with pytest.raises(ValueError, match="too large"):
        read(pack(b"1\n2\n" * 5000), interval=1)


def test_text_among_numbers_is_flagged_with_its_line(read):
    with pytest.warns(rv.DataWarning, match="'ERR 7' in line 4"):
        assert len(read(rows(values=[*VALUES[:2], "ERR 7", *VALUES[3:]])).increments()) == 9


def test_poisons_are_flagged_but_nights_and_clipping_are_not():
    day = 500 * np.sin(np.arange(6000) / 500) + rv.Noise().increments(25, 6000)
    day = day.clip(0, 450)
    assert not rv.read_series(day, interval=1).report
    frozen, spiked = day.copy(), day.copy()
    frozen[200:300], spiked[300] = day[200], 3000
    for values, message in [
        (frozen, "frozen"),
        (spiked, "value 300 is a lone spike"),
        (day.cumsum(), "energy counter"),
        (day[:500], "too few"),
    ]:
        with pytest.warns(rv.DataWarning, match=message):
            rv.read_series(values, interval=1)


@pytest.mark.filterwarnings("ignore:.*energy counter")
def test_real_exports_give_their_reference_readings():
    with data_file("raw-forms/expected.csv").open() as file:
        references = list(csv.DictReader(file))
    assert len(references) >= 13
    for row in references:
        path, interval = data_file(f"raw-forms/{row['file']}"), float(row["interval_s"])
        column = int(row["column"]) if row["column"].isdigit() else row["column"]
        options = {"where": {1: 2}} if "interleaved" in row["notes"] else {}
        options |= {
            "midc_raw": {"time": ["Year", "DOY", "CST"], "time_format": "%Y %j %H%M"},
            "surfrad_": {"time": [0, 1, 4, 5], "time_format": "%Y %j %H %M"},
            "srml_eup": {"time": False, "interval": interval},
        }.get(row["file"][:8], {})
        series = rv.read_series(path, column, **options)
        assert (len(series.values), series.interval) == (int(row["n_valid"]), interval), path
        assert series.values.mean() == pytest.approx(float(row["mean"]), rel=1e-8), path
        assert "interval" in options or series.start.isoformat() == row["first_timestamp"][:19]


def test_gaps_keep_their_length_under_coarse_stamps(read):
    seconds = np.r_[0:600:5, 4225:4825:5, 9050:9650:5]
    times = [START + timedelta(seconds=int(each)) for each in seconds]
    text = rows("{t:%Y-%m-%d %H:%M},{v}", times=times, values=np.sin(seconds))
    assert read(text, interval=5).time.tolist() == seconds.tolist()


@pytest.mark.parametrize("code", [0, -9999, 1e12])
def test_an_error_code_among_day_numbers_is_a_row_without_a_time(read, code):
    times = [735737.4 + k / 1440 for k in range(99)]
    times[40] = code
    with pytest.warns(rv.DataWarning, match="no readable time.*line 41"):
        series = read("".join(f"{time:.8f},{k * k % 11}\n" for k, time in enumerate(times)))
    assert (len(series.values), len(series.increments()), series.start.year) == (98, 96, 2014)
