"""What the documentation of each recognised format allows."""

import pytest

from blockcost import InputError


def requests(log):
    """Each request's start, its duration in seconds, and its size."""
    return list(zip(map(log.time_name, log.clock), log.duration / 1e6, log.size, strict=True))


def test_sacct_counts_jobs_from_their_submission(read):
    log = read(
        "JobID|Submit|Start|Elapsed|State|AllocTRES|\n"
        "7_1|2024-03-04T08:00:00|2024-03-04T09:00:00|10:00|CANCELLED by 5|"
        "gres/gpu:a=1,gres/gpu:b=2|\n"
        "7_1.0|2024-03-04T09:00:00|2024-03-04T09:00:00|10:00|CANCELLED|gres/gpu=3|\n"
        "8+0|2024-03-04T08:30:00|2024-03-04T08:30:00|1-00:00:00|TIMEOUT|gres/gpumem=9,gres/gpu=1|\n"
        "8+0|2024-03-04T08:30:00|2024-03-04T08:30:00|1-00:00:00|TIMEOUT|gres/gpumem=9,gres/gpu=1|\n",
        size="gpus",
        class_="state",
    )
    assert requests(log) == [("2024-03-04 08:00", 600, 3), ("2024-03-04 08:30", 86_400, 1)]
    assert log.class_names == ("CANCELLED", "TIMEOUT")


def test_sacct_with_no_elapsed_time_holds_running_jobs_to_the_end(read):
    log = read(
        "JobID|Submit|Start|End\n1|2024-03-04T08:00:00|2024-03-04T09:00:00|Unknown\n"
        "2|2024-03-04T08:00:00|2024-03-04T09:30:00|2024-03-04T10:00:00\n"
    )
    assert requests(log) == [("2024-03-04 09:00", 3600, 1), ("2024-03-04 09:30", 1800, 1)]


def test_sacct_columns_that_are_cut_short_are_not_trusted(read):
    content = (
        "JobID                   Start    Elapsed  AllocTRES \n"
        "--------- ------------------- ---------- ---------- \n"
        "1234567_+ 2024-03-04T09:00:00   00:10:00 billing=8+ \n"
        "1234567_+ 2024-03-04T09:00:00   00:20:00 billing=8+ \n"
    )
    assert len(read(content)) == 2
    assert "--parsable2" in read.warnings
    with pytest.raises(InputError, match=r"billing=8\+"):
        read(content, size="gpus")


def asterisk_row(minute, seconds, disposition, *more):
    start = f'"2024-03-04 09:{minute:02}:00"'
    cells = ['""', '"1"', '"2"', '"in"', '"""A, B"" <1>"', f'"SIP/a-{minute}"', '""', '"Dial"']
    cells += ['"SIP/b,30"', start, "", start, str(seconds), "0", f'"{disposition}"', '"BILLING"']
    return ",".join([*cells, *(f'"{cell}"' for cell in more)]) + "\n"


@pytest.mark.parametrize(
    "columns",
    [
        lambda call: (),
        lambda call: ("a user's note",),
        lambda call: (f"170954280{call}.1",),
        lambda call: (f"170954280{call}.1", "", "", f"170954280{call}.1", "7"),
    ],
)
def test_asterisk_merges_the_phones_that_one_call_rings_and_counts_congestion(read, columns):
    log = read(
        asterisk_row(0, 5, "NO ANSWER", *columns(0))
        + asterisk_row(0, 300, "ANSWERED", *columns(0))
        + asterisk_row(1, 0, "CONGESTION", *columns(1))
    )
    assert requests(log) == [("2024-03-04 09:00", 300, 1), ("2024-03-04 09:01", 300, 1)]
    assert not read.warnings


def test_cisco_counts_calls_that_found_no_circuit(read):
    content = (
        "dateTimeOrigination,destCause_value,dateTimeConnect,dateTimeDisconnect,duration\n"
        "1709542800,16,1709542810,1709542900,90\n1709542860,34,0,1709542861,0\n"
    )
    assert read(content).duration.tolist() == [100e6, 100e6]
    assert read(content, refused="none").duration.tolist() == [100e6, 1e6]
    assert read(content, refused="none", duration="duration").duration.tolist() == [90e6]


def test_swf_has_dates_partial_runs_and_missing_values(read):
    rest = " 1 1 -1 1 -1 -1 -1\r\n"
    log = read(
        "; UnixStartTime: 749458803\r\n; TimeZoneString: US/Pacific\r\n;\r\n"
        f"   1    0   5  100  -1 -1 -1  8 -1 -1 1{rest}"
        f"   2   60   5  300   4 -1 -1  8 -1 -1 1{rest}"
        f"   2   60   5  100   4 -1 -1  8 -1 -1 2{rest}"
        f"   2   -1   5  200   4 -1 -1  8 -1 -1 3{rest}"
        f"   3   90  -1   -1  -1 -1 -1  8 -1 -1 5{rest}"
    )
    assert requests(log) == [("1993-10-01 00:00", 100, 8), ("1993-10-01 00:01", 300, 4)]
    assert log.skipped["no duration"].tolist() == [8]


FLEXLM = """\
23:00:00 (v) OUT: "a" ann@h1  (2 licenses)
23:50:00 (v) DENIED: "a" bob@h2  (Licensed number of users already reached. (-4,342))
23:55:00 (v) DENIED: "a" eve@h3  (User/host on EXCLUDE list for feature. (-38,348))
23:58:00 (v) DENIED: "a" bob@h2  (Licensed number of users already reached. (-4,342))
 0:00:00 (v) IN: "a" ann@h1  (2 licenses)
 0:05:00 (v) OUT: "a" bob@h2
 0:10:00 (lmgrd) TIMESTAMP 3/5/2024
 0:20:00 (v) UNSUPPORTED: "c" (PORT_AT_HOST_PLUS   ) ann@h1  (No such feature exists. (-5,346))
 0:35:00 (v) EXITING DUE TO SIGNAL 27 Exit reason 4
 1:00:00 (v) IN: "b" joe@h4
 2:00:00 (v) OUT: "b" ann@h1
 3:00:00 (v) OUT: "b" bob@h2
 4:00:00 (v) IN: "b" bob@h2
"""


def test_flexlm_follows_midnights_retries_restarts_and_open_checkouts(read):
    assert requests(read(FLEXLM)) == [
        ("2024-03-04 23:00", 3600, 2),
        ("2024-03-04 23:50", 1800, 1),
        ("2024-03-05 02:00", 7200, 1),
        ("2024-03-05 03:00", 3600, 1),
    ]
    assert "--where feature=a" in read.warnings
    undated = read(FLEXLM.replace("TIMESTAMP", "-"), where="feature=b")
    assert requests(undated)[0] == ("day 1 02:00", 7200, 1)
    assert not read.warnings


def test_flexlm_tells_users_apart_whose_names_have_spaces(read):
    events = [
        ("8:00", "OUT", "Lee"),
        ("8:10", "OUT", "Roe"),
        ("8:20", "IN", "Roe"),
        ("9:00", "IN", "Lee"),
    ]
    lines = (f' {time}:00 (v) {event}: "a" Ann {name}@pc\n' for time, event, name in events)
    assert read("".join(lines)).duration.tolist() == [3600e6, 600e6]


@pytest.mark.parametrize(
    ("resources", "gpus"),
    [
        *(("gpu:2(IDX:0-1,3)", 2), ("gpu", 1), ("gpu:tesla", 1), ("gpu:tesla:2", 2)),
        *(("7696487:4", 4), ("gres/gpu:a100_3g.20gb=3,gres/gpuutil=90", 3), ("gpu:2080:2", 2)),
    ],
)
def test_sacct_gpus_in_every_notation(read, resources, gpus):
    content = f"jobid|start|elapsed|allocgres\n1|2024-03-04T09:00:00|01:00:00|{resources}\n"
    assert read(content, size="gpus").size.tolist() == [gpus]


def test_sacct_steps_are_not_jobs_even_with_no_ids_or_no_headings(read):
    rows = "7|2024-03-04T09:00:00|01:00:00|4\n7.batch|2024-03-04T09:00:00|01:00:00|4\n"
    assert len(read(rows, start=2, duration=3)) == 1
    assert len(read("JobName|Start|Elapsed|AllocCPUS\n" + rows.replace("7.", ""))) == 1
    assert "--allocations" in read.warnings


def test_sacct_with_no_times_is_told_how_to_export(read):
    with pytest.raises(InputError, match="--format JobID,Submit,Elapsed"):
        read("JobID|JobName|AllocCPUS|State|ExitCode\n7|train|4|COMPLETED|0:0\n")


def test_sizes_that_are_left_unread_or_all_zero_are_noticed(read):
    content = "start,duration,num_gpu\n2024-03-04 09:00:00,1:00:00,0\n"
    for size, warning in [(None, "--size num_gpu"), ("num_gpu", "is 0")]:
        read(content, size=size)
        assert warning in read.warnings
    read(content, size="none")
    assert not read.warnings


@pytest.mark.parametrize("ends", ["\n", "\r"])
def test_asterisk_as_a_spreadsheet_saves_it_again(read, ends):
    row = ";1;2;in;A;SIP/a-1;;Dial;b;13.03.2024 09:00;;13.03.2024 09:05;300;0;ANSWERED;BILLING"
    log = read(row + ends + row.replace("a-1", "a-2") + ends)
    assert requests(log) == [("2024-03-13 09:00", 300, 1)] * 2
