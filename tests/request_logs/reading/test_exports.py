"""Files in the layouts of real exports give the right count, and no wrong one in silence."""

import json
import shlex

import pytest
from blockcost.request_logs.reading.reader import read_log
from support import ROOT, cli

import blockcost as bc

EXPORTS = ROOT / "tests" / "data" / "exports"


def replayed(capsys, command):
    name, *flags = shlex.split(command)
    status, out, err = cli(capsys, "replay", EXPORTS / name, *flags, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("command", "lost", "offered"),
    [
        ("stay-in-days.csv --capacity 2 --start intime", 2, 4),
        ("stay-in-days.csv --capacity 2", 2, 4),
        ("sacct-steps.txt --capacity 8 --size AllocCPUS --duration Elapsed", 0, 2),
        ("five-columns.csv --capacity 1", 1, 3),
        ("five-columns.csv --capacity 1 --start 1,2,3,4,5 --duration 6", 1, 3),
        ("asterisk-master.csv --capacity 2", 1, 4),
        ("cisco-type-row.csv --capacity 2", 1, 4),
        ("sacct-aligned.txt --capacity 8 --size AllocCPUS", 0, 2),
        ("sacct-gpus.txt --capacity 2 --size gpus", 1, 3),
        ("workload.swf --capacity 8", 1, 3),
        ("flexlm.log --capacity 2", 1, 3),
        ("wrapped-heading.csv --capacity 1", 0, 2),
    ],
)
def test_read_with_no_doubt(capsys, command, lost, offered):
    result = replayed(capsys, command)
    assert (result["lost"], result["offered"], result["warnings"]) == (lost, offered, [])


@pytest.mark.parametrize(
    ("command", "flag", "lost", "offered"),
    [
        ("refused-zero.csv --capacity 2", "--refused disposition=CONGESTION", 2, 5),
        ("duplicates.csv --capacity 2", "--id uniqueid", 0, 3),
        ("open-stays.csv --capacity 2", "--open-until last", 2, 4),
        ("same-day.csv --capacity 2", "--min-duration 1d", 1, 4),
        ("two-sites.csv --capacity 2", "--where Site=North", 0, 2),
        ("sacct-steps.txt --capacity 8", "--size AllocCPUS", 0, 2),
    ],
)
def test_the_warning_names_the_flag_that_settles_it(capsys, command, flag, lost, offered):
    assert flag in " ".join(replayed(capsys, command)["warnings"])
    result = replayed(capsys, f"{command} {flag}")
    assert (result["lost"], result["offered"], result["warnings"]) == (lost, offered, [])


@pytest.mark.parametrize(
    ("command", "lost", "offered", "warning"),
    [
        ("charging-time.csv --capacity 2", 1, 3, "--duration"),
        ("summary-sheet.xlsx --capacity 1", 0, 30, "Read 'Log', and not 'Daily'"),
        ("skipped-hour.csv --capacity 1 --timezone Europe/Paris", 0, 3, "clocks skip"),
        ("long-record.csv --capacity 3", 4, 41, "row 42"),
        ("sacct-unknown.txt --capacity 8 --size AllocCPUS", 1, 3, "2 rows of 5 with no start"),
        ("shift-jis.csv --capacity 1 --class queue", 0, 50, "cp932"),
        ("end-9999.csv --capacity 1 --timezone America/New_York", 1, 2, "still open"),
    ],
)
def test_read_with_a_warning(capsys, command, lost, offered, warning):
    result = replayed(capsys, command)
    assert (result["lost"], result["offered"]) == (lost, offered)
    assert warning in " ".join(result["warnings"])


def test_refused_attempts_count_as_whole_requests():
    path = EXPORTS / "refused-short.csv"
    with pytest.warns(bc.BlockcostWarning, match="--refused disposition=CONGESTION"):
        read_log(path, {})
    log = read_log(path, {"refused": {"disposition": "CONGESTION"}})
    erlangs = log.duration.sum() / (log.start[-1] - log.start[0])
    assert erlangs == pytest.approx(5.29, rel=0.01)


def test_a_word_for_the_present_is_not_a_date():
    with pytest.raises(bc.InputError, match="row 3: 'Today"):
        read_log(EXPORTS / "today.csv", {})


def test_names_and_zones_are_the_files_own():
    assert read_log(EXPORTS / "shift-jis.csv", {"class_": 3}).class_names == ("サポート", "営業")
    log = read_log(EXPORTS / "china-time.csv", {"timezone": "Asia/Shanghai"})
    assert log.time_name(log.clock[0]) == "2024-03-13 09:00"
    with pytest.warns(bc.BlockcostWarning, match="China"):
        read_log(EXPORTS / "china-time.csv", {"timezone": "UTC"})
