"""Rows are filtered, merged, filled in or skipped, and the user hears of any that look wrong."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from blockcost.request_logs.reading import delimited
from blockcost.request_logs.reading.reader import read_log
from hypothesis import given, settings
from hypothesis import strategies as st

from blockcost import InputError


def busy_log(rows=1000, days=20, first="2024-02-20"):
    rng = np.random.default_rng(1)
    seconds = np.sort(rng.integers(0, days * 86_400, rows))
    return pd.DataFrame(
        {
            "start": pd.Timestamp(first) + pd.to_timedelta(seconds, "s"),
            "duration": rng.exponential(9000, rows).astype(int) + 1,
            "units": 1,
        }
    )


def test_a_sound_log_earns_no_warning(read):
    frame = busy_log().assign(status="FAILED", user_id=[1, 2] * 500, id=range(1000))
    read(frame.to_csv(index=False))
    assert not read.warnings


def test_a_few_bad_rows_are_skipped_and_listed_and_many_are_an_error(read):
    lines = busy_log().to_csv(index=False).splitlines()
    lines[5], lines[6] = "2024-02-30 10:00:00,5,1", "2024-02-21 10:00:00,soon,1"
    lines[7], lines[8], lines[9] = "1,5", "2024-02-21 10:00:00,1,5,1", "2024-02-21 10:00:00,5,x"
    log = read("\n".join(lines), size="units")
    assert len(log) == 995
    assert {reason: rows.tolist() for reason, rows in log.skipped.items()} == {
        "an unreadable cell": [6, 7, 10],
        "too few cells": [8],
        "a broken layout": [9],
    }
    assert "5 of 1,000 rows" in read.warnings
    lines[20:30] = [lines[6]] * 10
    with pytest.raises(InputError, match=r"row 7: 'soon'.*too many"):
        read("\n".join(lines), size="units")


CELLS = st.sampled_from(["1", "", "a b", '"x,y"', '"two\nlines"', '"q""q"'])


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=8), st.sampled_from(["\n", "\r\n"]))
def test_ragged_rows_keep_their_cells_and_numbers(records, line_end):
    text = "".join(",".join(cells) + line_end for cells in [['"a\nb"', "c", "d"], *records])
    table = delimited.below_header(text.encode(), ",", ["a", "c", "d"], 1)
    expected = {
        number: [*cells, "", "", ""][:3]
        for number, cells in enumerate(csv.reader(io.StringIO(text, newline="")), start=1)
        if number > 1 and not any(cells[3:])
    }
    columns = [column.cells.to_pylist() for column in table.columns(table.headings)]
    assert dict(zip(table.rows, map(list, zip(*columns, strict=True)), strict=True)) == expected


def test_where_repeats_negates_and_compares_numbers(read):
    content = 'start,duration,site,n\n1,1,North,1.0\n2,2,south,2\n3,3,"East, far",1\n4,4,,1\n'
    for where, kept in [
        ("site=north,SOUTH", [1, 2]),
        (["site!=North", "n=1"], [3, 4]),
        ("site=East, far", [3]),
        ("site=", [4]),
        ({"n": 2}, [2]),
    ]:
        assert (read(content, where=where).duration / 1e6).tolist() == kept
    read(content, where="site!=Nroth")
    assert "did you mean 'North'" in read.warnings


def test_rows_of_one_id_are_one_request(read):
    log = read(
        "start,duration,id,state,n\n"
        "10,5,a,ok,1\n12,20,a,ok,3\n"  # Two legs.
        "0,0,b,no,1\n40,7,b,ok,2\n"  # Refused, and then served.
        "50,1,c,no,\n51,1,c,no,\n"  # Never served.
        "60,22,,ok,3\n60,22,,ok,3\n",
        id="id",
        refused="state=no",
        size="n",
    )
    assert (log.start / 1e6).tolist() == [0, 10, 50, 60, 60]
    requests = list(zip(log.duration / 1e6, log.size, strict=True))
    assert requests.pop(2) in [(7, 2), (22, 3)]
    assert requests == [(7, 2), (22, 3), (22, 3), (22, 3)]


def test_an_id_that_is_reused_is_noticed(read):
    read("start,duration,line\n0,5,a\n1000,5,a\n", id="line")
    assert "far apart" in read.warnings


def test_refused_requests_take_the_durations_of_their_own_class(read):
    frame = busy_log().assign(kind=["a", "b"] * 500, code=[200, 200, 429, 429] * 250)
    frame["duration"] = np.where(frame.code == 429, 0, frame.duration * np.tile([1, 9], 500))
    read(frame.to_csv(index=False), class_="kind")
    assert "--refused code=429" in read.warnings
    log = read(frame.to_csv(index=False), class_="kind", refused="code=429")
    served = frame[frame.code == 200].groupby("kind").duration.sum()
    assert np.bincount(log.class_of, log.duration / 1e6) == pytest.approx(2 * served.to_numpy())


@pytest.mark.parametrize(
    ("heading", "values"),
    [("Ergebnis", ["ok", "REJECTED"]), ("blocked", [0, 1]), ("reason", ["", "RateLimited: gpu"])],
)
def test_other_marks_of_refusal(read, heading, values):
    read(busy_log().assign(**{heading: values * 500}).to_csv(index=False))
    assert "--refused" in read.warnings


def test_a_log_that_was_exported_twice(read):
    twice = pd.concat([busy_log()] * 2).to_csv(index=False)
    read(twice)
    assert "--id 1,2,3" in read.warnings
    assert len(read(twice, id="1,2,3")) == 1000


def test_minutes_read_as_seconds_are_noticed(read):
    content = busy_log().eval("duration = duration / 60").to_csv(index=False)
    read(content)
    assert "--duration-unit" in read.warnings
    read(content, duration_unit="min")
    assert not read.warnings


@pytest.mark.parametrize("never", ["1970-01-01 00:00:00", "0001-01-01 00:00:00", "1900-01-01", ""])
def test_a_placeholder_is_no_time(read, never):
    frame = busy_log().astype(str)
    frame.loc[3, "start"] = never
    assert read(frame.to_csv(index=False)).skipped["no start"].tolist() == [5]


def test_zero_is_no_time_among_seconds_since_1970(read):
    log = read("start,end\n0,1709542900\n1709542800,1709542900\n1709542800,0\n")
    assert (log.duration.tolist(), log.skipped_count) == ([100e6], 2)


def test_open_requests_last_until_a_given_time(read):
    content = "start,end\n2024-03-01 10:00+01:00,\n2024-03-01 11:00+01:00,2024-03-01 12:00+01:00\n"
    assert (read(content, open_until="2024-03-02").duration / 3600e6).tolist() == [14, 1]
    with pytest.raises(InputError, match="--open-until is before"):
        read(content, open_until="2024-03-01")


def test_a_few_very_long_rows_and_a_stray_start_are_noticed(read):
    frame = busy_log()
    frame.loc[[7, 8, 9], "duration"] = 4_294_967
    frame.loc[999, "start"] = pd.Timestamp("2042-03-01")
    read(frame.to_csv(index=False))
    assert "2 others" in read.warnings
    assert "row 1001" in read.warnings
    assert len(read(frame.to_csv(index=False), max_duration="10d", to="2025")) == 996
    assert not read.warnings


@pytest.mark.parametrize(("first", "days"), [("2024-02-20", 40), ("2023-01-01", 365)])
def test_exchanged_days_and_months_are_noticed_and_put_back(read, first, days):
    frame = busy_log(3000, days, first)

    def written(times):
        plain, swapped = (times.dt.strftime(f"%Y-{f} %H:%M:%S") for f in ("%m-%d", "%d-%m"))
        return plain.where(times.dt.day > 12, swapped)

    ends = frame.start + pd.to_timedelta(frame.duration, "s")
    content = pd.DataFrame({"start": written(frame.start), "end": written(ends)}).to_csv()
    read(content)
    assert "--date-format swapped" in read.warnings
    log, right = read(content, date_format="swapped"), read_log(frame, {})
    assert (log.start.tolist(), log.duration.tolist()) == (
        right.start.tolist(),
        right.duration.tolist(),
    )
    assert not read.warnings


def test_several_files_are_one_log(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    paths[0].write_text("start,duration\n03/04/2024 10:00,5\n")
    paths[1].write_text("Duration;Start;Note\n7;13/04/2024 10:00;x\n0;13/04/2024 11:00;y\n")
    log = read_log(paths, {})
    assert [log.day_name(log.days[0]), *log.duration] == ["2024-04-03", 5e6, 7e6]
    assert log.skipped[f"zero duration in {paths[1]}"].tolist() == [3]
    with pytest.raises(InputError, match="given twice"):
        read_log([paths[0], paths[0]], {})
    paths[1].write_text("start,duration_ms\n13/04/2024 10:00,7\n")
    with pytest.raises(InputError, match="all its parts share"):
        read_log(paths, {})
