"""Workbooks and Parquet files, whose cells have types."""

import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from blockcost.request_logs.reading import zones
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from blockcost import InputError


def saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_sheets_of_one_layout_are_one_log_unless_hidden(read):
    book = openpyxl.Workbook()
    book.active.append(["date", "calls", "total duration"])
    for day in range(1, 9):
        book.active.append([dt.date(2024, 1, day), 1, 60])
    for month, name in enumerate(["Jan", "Feb", "Old"], start=1):
        sheet = book.create_sheet(name)
        sheet.append(["start", "duration"])
        sheet.append([dt.datetime(2024, month, 5, 9), month])
    sheet.sheet_state = "hidden"
    assert read(saved(book)).duration.tolist() == [1e6, 2e6]
    assert "Read 'Jan', 'Feb', and not 'Sheet', 'Old'" in read.warnings
    assert read(saved(book), sheet="old").duration.tolist() == [3e6]
    with pytest.raises(InputError, match="did you mean 'Feb'"):
        read(saved(book), sheet="Febr")


@pytest.mark.parametrize("calendar", [CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900])
@pytest.mark.parametrize("days", [0.5, 1.25, 70.5])
def test_long_durations_shown_as_times(read, calendar, days):
    book = openpyxl.Workbook()
    book.epoch = calendar
    book.active.append(["start", "duration"])
    book.active.append([dt.datetime(2024, 1, 5, 9), days])
    book.active["B2"].number_format = "h:mm:ss"
    log = read(saved(book))
    assert (log.time_name(log.clock[0]), log.duration[0]) == ("2024-01-05 09:00", days * 86_400e6)


@pytest.mark.parametrize(
    "start",
    [
        pd.PeriodIndex(["2150-07-01 09:00"], freq="min"),
        pd.DatetimeIndex(["2150-07-01 09:00"], tz=zones.zone_named("America/New_York")),
        pd.DatetimeIndex(["2150-07-01 09:00+05:30"]),
    ],
)
def test_parquet_keeps_the_local_clock(read, start):
    log = read(pd.DataFrame({"start": start, "duration": 5, "tags": [[1]]}).to_parquet())
    assert log.time_name(log.clock[0]) == "2150-07-01 09:00"


@pytest.mark.parametrize("name", ["Europe/Paris", "America/Santiago", "Australia/Lord_Howe"])
def test_offsets_agree_with_pandas(name):
    times = pd.date_range("2023-01-01", "2024-01-01", freq="17min", tz="UTC", unit="us")
    expected = times.tz_convert(name).tz_localize(None).asi8 - times.asi8
    assert np.array_equal(zones.offsets_at_instants(times.asi8, zones.zone_named(name)), expected)


def test_a_zones_letters_are_never_ignored(read):
    content = "start,duration\n2024-03-13 09:00:00 IST,60\n"
    assert read(content).clock[0] == read(content, timezone="Asia/Kolkata").clock[0]
    with pytest.raises(InputError, match="'IST' is an unknown time zone"):
        read(content, timezone="UTC")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp932", ["受付", "技術部"]),
        ("gbk", ["急诊科", "销售"]),
        ("cp949", ["고객지원", "영업"]),
        ("cp1251", ["Поддержка", "Продажи"]),
        ("cp850", ["Büro", "café"]),
        ("cp1252", ["Ann’s", "Süd", "été"]),
    ],
)
def test_short_files_in_old_code_pages(read, encoding, names):
    content = "start,duration,queue\n" + "".join(f"1,5,{name}\n" for name in names)
    assert list(read(content.encode(encoding), class_="queue").class_names) == names
