"""A log reads the same however it was saved, or is refused with the cause."""

import bz2
import datetime as dt
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from blockcost.request_logs.reading import sources
from blockcost.request_logs.reading.reader import read_log

from blockcost import BlockcostWarning, InputError

STARTS = pd.to_datetime(["2024-03-12 00:05:07", "2024-03-12 12:30:00", "2024-03-13 23:59:59"])
SECONDS = np.array([90.5, 368_100, 1234.25])
FRAME = pd.DataFrame({"start": STARTS, "duration": SECONDS, "kind": ["vidéo", "NA", "vidéo"]})
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
ENDS = STARTS + pd.to_timedelta(SECONDS, "s")


def assert_clean(log):
    assert log.clock.tolist() == STARTS.as_unit("us").asi8.tolist()
    assert log.duration.tolist() == (SECONDS * 1e6).tolist()


def text(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


SAVED = {
    "clean": CLEAN,
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "semicolons and decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "with an index": FRAME.to_csv(),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "title": "Calls, by start time\nExported,2024-04-01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "header case": CLEAN.replace("start,duration,kind", " START ,Duration,Kind"),
    "spaces and quotes": CLEAN.replace(",", ", ").replace("NA", '"NA"'),
    "trailing separators": CLEAN.replace("o\n", "o,\n"),
    "thousands": CLEAN.replace("368100.0", '"368,100.0"'),
    "parquet": FRAME.to_parquet(),
    "dos": CLEAN.encode("cp850"),
    "a heading on two lines": CLEAN.replace("start", '"start\ntime"'),
    "lines wrapped in quotes": "".join(
        '"' + line.replace('"', '""') + '"\n' for line in FRAME.to_csv(quoting=1).splitlines()
    ),
    "a closing total": CLEAN + "Total,369424.75,\n",
    "closing notes": CLEAN + "\nExported by Ann on 2024-04-01 10:00\nPage 1 of 1,,\n",
    "padded with NULs": CLEAN.replace("o\n", "o\0\0\n"),
    "the header again": CLEAN.replace("NA\n", "NA\nstart,duration,kind\n"),
    "a row of types": CLEAN.replace("kind\n", "kind\nDATETIME,FLOAT,VARCHAR(20)\n"),
    "a database's ruling": FRAME.to_csv(index=False, sep="|").replace(
        "kind\n", "kind\n---+---+---\n"
    )
    + "(3 rows)\n",
    "spaces": FRAME.to_csv(index=False, sep=" ", date_format="%Y-%m-%dT%H:%M:%S"),
    "zip": zipped({"__MACOSX/._log.csv": b"\0", "README.md": "Our calls.", "log.csv": CLEAN}),
    "zip of months": zipped(
        {
            "1.csv": FRAME[:1].to_csv(index=False),
            "2.csv": FRAME[1:].iloc[:, ::-1].to_csv(index=False),
        }
    ),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "json lines of mixed types": FRAME.to_json(
        orient="records", lines=True, date_format="iso"
    ).replace("90.5", '"90.5"'),
    "json under a key": '{"_meta": {"links": [{"page": 1}]}, "result": {"_items": %s}}'  # noqa: UP031
    % FRAME.to_json(orient="records", date_format="iso", indent=1),
    **{
        f"json by {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("records", "columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_ways_of_saving(read, content):
    log = read(content, class_="kind")
    assert_clean(log)
    assert [log.class_names[j] for j in log.class_of] == ["vidéo", "NA", "vidéo"]


@pytest.mark.parametrize(
    ("written", "stated"),
    [
        ("%d/%m/%Y %H:%M:%S", None),
        ("%m/%d/%Y %I:%M:%S %p", None),
        ("%d.%m.%y %H:%M:%S", "day-first"),
        ("%Y/%m/%d %H:%M:%S+00", None),
        ("%Y-%m-%dT%H:%M:%S.%fZ", None),
        ("%a, %d %b %Y %H:%M:%S GMT", None),
        ("%B %d, %Y %H:%M:%S", None),
        ("%Y%m%d%H%M%S", None),
        ("%a %b %d %Y %H:%M:%S GMT+0200 (CEST)", None),
        ("%Y-%m-%dT%H:%M:%S+01:00[Europe/Paris]", None),
        ("%a %b %d %H:%M:%S %Y", None),
        ("%a %b %d %H:%M:%S UTC %Y", None),
        ("[%d/%b/%Y:%H:%M:%S -0700]", None),
        ("%y%m%d %H:%M:%S", None),
        ("%d/%m/%Y %H:%M:%S", "%d/%m/%Y"),
        ("%d/%b/%Y:%H:%M:%S -0700", "%d/%b/%Y:%H:%M:%S %z"),
    ],
)
def test_date_formats(read, written, stated):
    assert_clean(read(text(start=STARTS.strftime(written), duration=SECONDS), date_format=stated))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_epoch_numbers(read, unit):
    assert_clean(read(text(start=STARTS.as_unit(unit).asi8, duration=SECONDS)))


def test_spreadsheet_day_numbers_must_be_named(read):
    serial = (STARTS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    with pytest.raises(InputError, match="--date-format excel"):
        read(text(start=serial, duration=SECONDS))
    assert_clean(read(text(start=serial, duration=SECONDS), date_format="excel"))


def test_date_and_time_apart(read):
    content = text(Date=STARTS.strftime("%d.%m.%Y"), Time=STARTS.time, Duration=SECONDS)
    assert_clean(read(content))
    assert_clean(read(content, start="date,time"))


def test_an_end_time_with_no_date_passes_midnight(read):
    log = read("date,start_time,end_time\n2024-03-12,23:50,0:10\n2024-03-13,9:00,9:01\n")
    assert (log.duration / 60e6).tolist() == [20, 1]


def test_end_in_place_of_duration(read):
    assert_clean(read(text(started=STARTS, finished=ENDS)))


def test_a_workbook_with_typed_cells(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Calls")
    for row in [["March calls"], [], ["Date", "Time", "Duration"]]:
        sheet.append(row)
    for start, seconds in zip(STARTS, SECONDS, strict=True):
        sheet.append([start.date(), start.time(), dt.timedelta(seconds=seconds)])
    sheet["C5"].number_format = "h:mm:ss"
    sheet.append([STARTS[0].date(), STARTS[0].time(), None])
    book.save(tmp_path / "log.xlsx")
    log = read_log(tmp_path / "log.xlsx", {})
    assert_clean(log)
    assert log.skipped["no duration"].tolist() == [7]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.astype(object),
        FRAME.astype("category"),
        FRAME.set_index("start"),
        FRAME.assign(duration=ENDS - STARTS),
        FRAME.assign(start=STARTS.to_period("s")),
        FRAME.assign(start=STARTS.to_period("s").astype(object), tags=[[1], {}, b"x"]),
        [FRAME[:1], FRAME[1:].astype(str)],
        FRAME.assign(start=STARTS.tz_localize("Asia/Tokyo")),
    ],
)
def test_frames(frame):
    assert_clean(read_log(frame, {}))


def test_offsets_span_a_change_of_the_clocks(read):
    log = read(
        "start,end\n2024-10-27 02:10+01:00,2024-10-27 02:20+01:00\n"
        "2024-10-27 02:30+02:00,2024-10-27 02:15+01:00\n"
    )
    assert (log.duration / 60e6).tolist() == [45, 10]
    assert log.time_name(log.clock[0]) == "2024-10-27 02:30"


def test_a_time_zone_places_local_times_and_moves_others(read):
    local = read("start,end\n2024-03-31 01:30,2024-03-31 03:30\n", timezone="Europe/Paris")
    assert local.duration.tolist() == [3600e6]
    moved = read("start,duration\n2024-07-01 23:30Z,5\n", timezone="Europe/Paris")
    assert moved.time_name(moved.clock[0]) == "2024-07-02 01:30"
    with pytest.warns(BlockcostWarning, match="clocks repeat"):
        read("start,duration\n2024-10-27 02:30,5\n", timezone="Europe/Paris")


def test_dates_that_read_both_ways_need_evidence_or_the_flag(read):
    content = "start,duration\n03/04/2024 10:00,5\n05/04/2024 10:00,5\n"
    with pytest.raises(InputError, match=r"column 'start'.*03/04/2024.*--date-format"):
        read(content)
    for order, day in [("day-first", "2024-04-03"), ("month-first", "2024-03-04")]:
        log = read(content, date_format=order)
        assert log.day_name(log.days[0]) == day
    assert read("start,end\n12/04/2024 23:00,13/04/2024 01:00\n").duration.tolist() == [7200e6]


def test_two_duration_columns_are_not_guessed(read):
    content = "calldate,duration,billsec\n2024-01-01 10:00:00,30,20\n"
    with pytest.raises(InputError, match=r"'duration' or 'billsec'.*--duration"):
        read(content)
    assert "duration from 'billsec'" in read(content, duration="BillSec").how


def test_a_heading_may_name_the_unit(read):
    content = "start_s,duration_ms\n3,1500\n"
    assert (read(content).clock[0], read(content).duration[0]) == (3e6, 1.5e6)
    assert read(content, duration_unit="min").duration[0] == 1500 * 60e6


def test_a_row_of_units(read):
    log = read("start,duration\n[local],[min]\n2024-03-12 10:00,5\n")
    assert (log.duration.tolist(), log.skipped["the units"].tolist()) == ([300e6], [2])


def test_a_stray_byte_spoils_only_its_own_letter(read):
    content = "start,duration,kind\n1,1,Tômô Miçfôdé\n".encode() + b"2,1,caf\xe9\n"
    assert read(content, class_="kind").class_names == ("Tômô Miçfôdé", "caf\ufffd")
    assert "stray bytes" in read.warnings


def test_skipped_rows_are_numbered_as_in_a_spreadsheet(read):
    log = read("Title\nstart,duration\n1,5\n\n2,0\n3,\n4,-1\n,7\n99,0\n", to=50)
    assert {reason: rows.tolist() for reason, rows in log.skipped.items()} == {
        "zero duration": [5],
        "no duration": [6],
        "negative duration": [7],
        "no start": [8],
    }


def test_from_is_included_and_to_is_not_on_the_logs_own_clock(read):
    content = text(start=STARTS.strftime("%Y-%m-%d %H:%M:%S-05:00"), duration=SECONDS)
    log = read(content, from_="2024-03-12 12:30", to=STARTS[2])
    assert log.duration.tolist() == [SECONDS[1] * 1e6]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (bytes(range(256)), {}, "binary"),
        (b"\x1f\x8b\x08 cut short", {}, "cannot read"),
        (b"PAR1 cut short", {}, "Parquet"),
        (b"PK\x03\x04 cut short", {}, "workbook"),
        (b"\xd0\xcf\x11\xe0", {}, "xlsx"),
        ("start,duration\n", {}, "no rows"),
        ("1,2\n3,4\n", {}, "no header"),
        ("a,b\n1,2\n", {}, "--start"),
        ("start,duration\n1,2\n", {"duration": "duraton"}, "did you mean 'duration'"),
        ("start,duration,duration\n1,2,3\n", {"duration": "duration"}, "one's number"),
        ("start,duration\n1,2\n2,3,5\n", {}, "row 3 has 3 cells"),
        ('start,duration,note\n1,2,"a\n2,3,b\n3,4,c\n', {}, "row 2 opens a quote"),
        ('start,duration,note\n1,2,a\n2,3,"b\n3,4,c', {}, "row 3 opens a quote"),
        ("start,duration\n1,2\n2,soon\n", {}, "row 3: 'soon'"),
        ("start,duration\n1,1e999\n", {}, "finite"),
        ("start,duration\n1,1e300\n", {}, "thousands of years"),
        ("start,duration\n1,1:30\n", {}, "--duration-unit"),
        ('start,duration\n1,"1,234"\n', {}, "--decimal"),
        ("start;duration\n1;1.234\n", {}, "--decimal"),
        ("start;duration\n1;1.5\n2;2,5\n", {}, "not a number like the others"),
        ("start,duration\n13/01/2024 1:00,1\n01/14/2024 1:00,1\n", {}, "not a date like"),
        ("start,duration\n2024-02-30 10:00:00,1\n", {}, "row 2"),
        ("start,duration\n2024-02-03 25:00,1\n", {}, "time of day"),
        ("start,duration\n10:00:00,1\n", {}, "has no date"),
        ("start,duration\n2024-01-01 10:00Z,1\n2024-01-01 11:00,1\n", {}, "row 3.*offset"),
        ("start,duration\n1801-01-01 10:00:00,1\n2024-01-01 11:00:00,1\n", {}, "past the limit"),
        ("start,duration\n1,0\n", {}, "positive duration"),
        ("start,duration\n1,2\n", {"from_": 5}, "--from"),
        ("start,duration\n1,2\n", {"to": "noon"}, "--to"),
        ("start,duration\n1,2\n", {"date_format": "furlongs"}, "--date-format"),
        ("start,duration\n1,2\n", {"date_format": "%Q %H"}, "--date-format"),
        ("start,duration\n1,2\n", {"duration_unit": "m"}, "--duration-unit"),
        ("start,duration\n1,2\n", {"klass": "a"}, "class_"),
        ("start,duration,n\n1,2,-1\n", {"size": "n"}, "row 2: '-1' is not a size"),
        ("start,duration\nwhenever,1\nsoon,1\n", {}, "not a date in any format"),
        ("start,duration\n2024-01-01 10:00,1\nnow,1\n", {"date_format": "%Y-%m-%d %H:%M"}, "now"),
        (",".join(f"c{i}" for i in range(25)) + "\n" + "1," * 24 + "1", {}, "and 5 more"),
        ('{"rows": [{"start": 1', {}, "JSON is damaged"),
        ('{"start":1,"duration":1}\n{"start":1\n', {}, "row 2 is not valid JSON"),
        (zipped({"a.csv": CLEAN, "b.csv": b"\0\1\2"}), {}, "b.csv.*binary"),
        (CLEAN, {"start": 4}, "no column 4"),
        (CLEAN, {"sheet": "March"}, "--sheet"),
        (CLEAN, {"where": "kind"}, "COL=A,B"),
        (CLEAN, {"where": "kind=audio"}, "no row meets.*vidéo"),
        (CLEAN, {"refused": "kind!=audio"}, "every row was refused"),
        (CLEAN, {"min_duration": "soon"}, "--min-duration"),
        (CLEAN, {"open_until": "soon"}, "--open-until"),
        (CLEAN, {"timezone": "Mars/Olympus"}, "--timezone"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"log.csv": data})])
def test_the_size_limit_applies_after_unpacking(read, monkeypatch, pack):
    monkeypatch.setattr(sources, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(pack(CLEAN.encode() * 100))
