"""Columns are guessed from headings and cells; a guess that the file contradicts is not kept."""

import numpy as np
import pandas as pd
import pytest

from blockcost import InputError

T0, T1 = "2024-03-13 09:05:00", "2024-03-13 10:35:00"


@pytest.mark.parametrize(
    "content",
    [
        f"tpep_pickup_datetime,tpep_dropoff_datetime,pickup_longitude\n{T0},{T1},-73.9",
        f"pickup,dropoff,pickup_borough\n{T0},{T1},Queens",
        f"INTIME,OUTTIME\n{T0},{T1}",
        f"entry_date,exit_date\n{T0},{T1}",
        f"connectionTime,disconnectTime,doneChargingTime\n{T0},{T1},2024-03-13 09:30:00",
        f"Start,End,Charging time,Idle time (min),Start SoC\n{T0},{T1},0:30:00,60,20",
        f"Start,End,Charge duration,Total duration\n{T0},{T1},0:30:00,1:30:00",
        f"created,ended,startTime,endTime,chargeTimeHrs\n{T0},{T1},9,10,1.5",
        f"start,estimated_end,end\n{T0},2024-03-13 11:00:00,{T1}",
        f"timestamp,latency_ms,completion_tokens\n{T0},5400000,300",
        f"start,end,duration\n{T0},{T1},90",
        f"start,end,duration\n{T0},{T1},5400000",
        f"Beginn,Ende,Platz\n{T0},{T1},3",
        "Start Date,Start Time,End Date,End Time\n13/03/2024,09:05,13/03/2024,10:35",
        "day,month,year,hour,minute,minutes\n13,March,2024,9,5,90",
        "date,hour,minute,duration\n2024-03-13,9,5,5400",
    ],
)
def test_headings_that_are_guessed(read, content):
    log = read(content)
    assert (log.time_name(log.clock[0]), log.duration[0]) == ("2024-03-13 09:05", 5400e6)


def test_dates_of_six_digits(read):
    log = read("date\tvru_entry\tvru_exit\n990101\t23:59:31\t0:00:36\n")
    assert (log.time_name(log.clock[0]), log.duration[0]) == ("1999-01-01 23:59", 65e6)
    assert read("date,nights\n990101,1\n").dated
    assert not read("start,duration\n990101,1\n").dated


def test_a_guess_from_the_cells_alone_is_warned_of(read):
    read(f"created,updated\n{T0},{T1}\n")
    assert "'updated' is taken as the end" in read.warnings


def test_a_duration_may_be_the_sum_of_columns(read):
    content = (
        "arrival_date_year,arrival_date_month,arrival_date_week_number,arrival_date_day_of_month,"
        "stays_in_weekend_nights,stays_in_week_nights\n2015,July,27,1,2,3\n2015,July,27,2,,1\n"
    )
    with pytest.raises(InputError, match=r"A\+B"):
        read(content)
    log = read(content, duration="stays_in_weekend_nights+stays_in_week_nights")
    assert log.day_name(log.days[0]) == "2015-07-01"
    assert (log.duration / 86_400e6).tolist() == [5, 1]


def test_a_run_time_need_not_fill_the_time_from_submission(read):
    content = f"submit,start,end,runtime\n2024-03-13 01:00:00,{T0},{T1},5400\n"
    with pytest.raises(InputError, match="'submit' or 'start'"):
        read(content)
    assert read(content, start="submit").duration.tolist() == [5400e6]
    assert not read.warnings


def test_a_named_duration_is_kept_but_its_unit_is_checked(read):
    content = f"start,end,talk\n{T0},{T1},3000\n"
    assert read(content, duration="talk").duration.tolist() == [3000e6]
    assert not read.warnings
    assert read(content, duration="talk", duration_unit="ms").duration.tolist() == [3e6]
    assert "--duration-unit" in read.warnings


def test_ends_with_no_times_do_not_change_the_unit(read):
    rng = np.random.default_rng(1)
    starts = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.uniform(0, 9e6, 1500), "s")
    seconds = rng.integers(1000, 9000, 1500)
    ends = starts + pd.to_timedelta(seconds, "s")
    frame = pd.DataFrame({"start": starts.date, "end": ends.date, "duration": seconds})
    assert read(frame.to_csv(index=False)).duration.sum() == seconds.sum() * 1e6


def test_columns_by_number(read):
    content = f"COMPLETED,{T0},60,a\nFAILED,{T1},30,b\n"
    with pytest.raises(InputError, match="--start 1 --duration 2"):
        read(content)
    assert read(content, start=2, duration="3", where="4!=b").duration.tolist() == [60e6]
    assert read("start,duration,1\n5,9,2\n6,9,x\n", size=1, where="1=2").size.tolist() == [2]


def test_a_start_is_counted_back_from_an_end_and_a_duration(read):
    for log in (
        read(f"finished_at,duration\n{T1},5400\n{T1},\n"),
        read(f"time,took\n{T1},5400\n", end="time", duration="took"),
    ):
        assert (log.time_name(log.clock[0]), log.duration.tolist()) == (T0[:16], [5400e6])
        assert "less the duration" in log.how
    assert read("end_timestamp,duration\n10,4\n").start.tolist() == [6e6]
    with pytest.raises(InputError, match="no heading suggests the start"):
        read("completion_count,duration\n10,4\n")


@pytest.mark.parametrize("rows", [3, 80])
@pytest.mark.parametrize(
    "row",
    [
        "13-MAR-24 09.05.00.000000 AM,14-MAR-24 09.05.00.000000 AM",
        "13 March 2024,14 March 2024",
        '"Wed, Mar 13, 2024","Thu, Mar 14, 2024"',
        "09:05:00 PST 2024-03-13,09:05:00 PST 2024-03-14",
    ],
)
def test_no_row_of_dates_is_taken_for_the_header(read, row, rows):
    assert read("start,end\n" + f"{row}\n" * rows).duration.tolist() == [86_400e6] * rows


@pytest.mark.parametrize(
    ("heading", "values", "flag"),
    [
        ("is_canceled", ("0", "1"), "is_canceled!=1"),
        ("status", ("ok", "no_show"), "status!=no_show"),
        ("booking_status", ("ok", "Cancelled by guest"), "booking_status!=Cancelled by guest"),
        ("state", ("COMPLETED", "CANCELLED"), None),
    ],
)
def test_bookings_that_were_not_taken_up_are_warned_of(read, heading, values, flag):
    content = f"start,duration,{heading}\n{T0},9000,{values[0]}\n{T1},9000,{values[1]}\n"
    read(content)
    assert (f"--where '{flag}'" in read.warnings) if flag else not read.warnings
    if flag:
        assert len(read(content, where=flag)) == 1
        assert not read.warnings
