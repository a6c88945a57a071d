"""The exports that are read with no flags. To add one, describe it and list it in `FORMATS`."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common.errors import InputError, shown
from ...common.feedback import warn
from . import delimited, flexlm
from .cells import Arrow, Column, numbers
from .options import Reading
from .table import Table, held
from .zones import zone_named


@dataclass(frozen=True)
class Format:
    """How one program writes its log."""

    name: str
    #: Patterns that must each match one of the headings in full.
    signature: Sequence[str]
    #: The options that suit a table, given those of the user, which then override them.
    options: Callable[[Table, Reading], Reading]
    #: Drops the rows that are not requests, and adds columns that are made from others.
    prepare: Callable[[Table], Table] = lambda table: table
    #: For a file with no header row: its table, or None if the text is in another format.
    to_table: Callable[[bytes], Table | None] = lambda _: None


def headerless_table(data: bytes) -> Table | None:
    """Return the table of a text in one of the formats that have no header row."""
    return next(filter(None, (known.to_table(data) for known in FORMATS)), None)


def recognised(table: Table, given: Reading) -> tuple[Table, Reading]:
    """Return a table and its options, completed by its format if that is a known one."""
    for known in FORMATS:
        if all(_first(table, pattern) for pattern in known.signature):
            table = known.prepare(table)
            implied: dict[str, Any] = dict(known.options(table, given))
            stated = {key: value for key, value in given.items() if value is not None}
            if stated.keys() & {"duration", "end"}:
                implied |= dict.fromkeys(("duration", "end", "duration_unit"))
            notes = (f"The format is that of {known.name}.", *table.notes)
            return replace(table, notes=notes), cast(Reading, implied | stated)
    return table, given


def _first(table: Table, *patterns: str) -> str | None:
    """Return the first heading that matches a pattern in any case, trying the patterns in order."""
    matches = (h for pattern in patterns for h in table.headings if re.fullmatch(pattern, h, re.I))
    return next(matches, None)


def _without(table: Table, heading: str, pattern: str, what: str) -> Table:
    if not (unwanted := table.column(heading).matches(pattern)).any() or unwanted.all():
        return table
    note = f"Left out {unwanted.sum():,} rows of {what}."
    return replace(table.subset(~unwanted), notes=(*table.notes, note))


# Slurm: "Job Accounting Fields" in sacct(1).


_STEP, _STEPS = r"\d[^.]*\.(?:\d+|[a-z]*)\+?", "job steps, within their jobs"
#: As in gres/gpu:a100=2, or in older releases gpu:2, gpu, or the number that stood for the name.
_GPUS = re.compile(r"(?:gres[/:])?(?:gpu|7696487)(?::(?P<model>[^=:]+?))??(?:[=:](?P<count>\d+))?")
_SACCT_COMMAND = (
    "sacct --allusers --allocations --parsable2 --format JobID,Submit,Elapsed,AllocTRES"
)


def _sacct_table(data: bytes) -> Table | None:
    """With --noheader the user must number the columns, but the steps can still be told."""
    if not re.match(rb"\d[\d_+]*\|.*\n(?:.*\n){0,50}?\d[\d_+]*\.(?:batch|extern)\|", data[:10_000]):
        return None
    return _without(delimited.from_text(data, ()), "1", _STEP, _STEPS)


def _sacct_prepare(table: Table) -> Table:
    if not _first(table, "Start|Submit") or not _first(table, "Elapsed|ElapsedRaw|End"):
        raise InputError(
            f"this sacct listing lacks the jobs' times; export it with {_SACCT_COMMAND}"
        )
    if job := _first(table, "JobID", "JobIDRaw"):
        table = _without(table, job, _STEP, _STEPS)
    else:
        if name := _first(table, "JobName"):
            table = _without(table, name, "batch|extern|interactive", _STEPS)
        warn(f"With no JobID, steps may be counted as jobs; export with {_SACCT_COMMAND}.")
    if state := _first(table, "State"):
        states = pc.replace_substring_regex(table.column(state).text, r" by \d+$|\+$", "")
        table = table.with_column(state, held(states))
    resources = _first(table, "AllocTRES", "AllocGRES", "ReqTRES", "ReqGRES")
    if resources and not _first(table, "gpus"):
        table = table.with_column("gpus", held(_gpu_counts(table.column(resources))))
    return table


def _gpu_counts(resources: Column) -> Arrow:
    def count(text: str) -> str:
        if text.endswith("+"):
            return text  # sacct cut it short, and it is refused as a size.
        # A count by model repeats part of the plain count, when there is one.
        entries = [_GPUS.fullmatch(entry) for entry in re.sub(r"\(.*?\)", "", text).split(",")]
        counts = [(bool(each["model"]), int(each["count"] or 1)) for each in entries if each]
        plain = [count for has_model, count in counts if not has_model]
        return str(sum(plain or [count for _, count in counts]))

    values, which = resources.distinct()
    return pa.array([count(value) for value in values], pa.string()).take(which)


def _sacct_options(table: Table, given: Reading) -> Reading:
    elapsed = _first(table, "ElapsedRaw", "Elapsed") if given.get("end") is None else None
    # A job is wanted from when it is submitted, but its end is counted from its start.
    start = _first(table, "Submit", "Start") if elapsed else _first(table, "Start", "Submit")
    options = Reading(start=start, duration=elapsed, duration_unit="s")
    if not elapsed:
        options.update(Reading(end=_first(table, "End"), open_until="last"))
    if job := _first(table, "JobIDRaw", "JobID"):
        if table.column(job).matches(r".*\+").any():
            warn(
                f"Column {shown(job)} is cut short, so steps may be counted as jobs; export it "
                "with sacct --allocations --parsable2."
            )
        else:
            # Exports of adjacent periods both hold the jobs that span them.
            options["id"] = [job, _first(table, "Start") or job]
    return options


SACCT = Format(
    "Slurm's sacct",
    [
        "(?-i:JobID|JobIDRaw|NCPUS)|Alloc(CPUS|TRES|GRES)",
        "Start|Submit|ExitCode",
        "Elapsed|ElapsedRaw|End|ExitCode",
    ],
    _sacct_options,
    _sacct_prepare,
    _sacct_table,
)


# Asterisk: cdr/cdr_csv.c, and the [csv] section of cdr.conf, which adds the last five columns.

_ASTERISK_HEADINGS = (
    *("accountcode", "src", "dst", "dcontext", "clid", "channel", "dstchannel", "lastapp"),
    *("lastdata", "start", "answer", "end", "duration", "billsec", "disposition", "amaflags"),
)
_ASTERISK_LINE = re.compile(
    # A spreadsheet saves it again with no quotes, and with its own separator and dates.
    rb'.*\d:\d\d.*([,;\t])"?[\d.]+"?\1"?[\d.]+"?\1'
    rb'"?(?:ANSWERED|NO ANSWER|BUSY|FAILED|CONGESTION|UNKNOWN)"?\1'
)


def _asterisk_table(data: bytes) -> Table | None:
    head = data[: delimited.HEAD_BYTES]
    if not (first := _ASTERISK_LINE.match(head.lstrip()[:2000])):
        return None
    mark = first[1].decode()
    # A file that outlives a change of settings has its widest rows last.
    last_line = data[-delimited.HEAD_BYTES :].rstrip().rpartition(b"\n")[2]
    widest = max(delimited.top_rows(head, mark) + delimited.top_rows(last_line, mark), key=len)
    if not re.fullmatch(r"[A-Z ]+", "".join(widest[_ASTERISK_HEADINGS.index("disposition") :][:1])):
        return None  # Some other choice of columns.
    extra = widest[len(_ASTERISK_HEADINGS) :]
    newer = ["peeraccount", "linkedid", "sequence"] if len(extra) >= 3 else []
    optional = ["uniqueid", "userfield"][: len(extra) - len(newer)]
    if len(optional) == 1 and not re.search(r"\d{9}\.\d+$", extra[0]):
        optional = ["userfield"]
    return delimited.below_header(data, mark, [*_ASTERISK_HEADINGS, *optional, *newer], 0)


def _asterisk_options(table: Table, _: Reading) -> Reading:
    return Reading(
        start="start",
        # A line is held while it rings too, which `billsec` leaves out.
        duration="duration",
        duration_unit="s",
        # A call has a row for each phone that it rings.
        id=_first(table, "linkedid", "uniqueid") or ["channel", "start"],
        refused="disposition=CONGESTION",
    )


ASTERISK = Format(
    "Asterisk's Master.csv", _ASTERISK_HEADINGS, _asterisk_options, to_table=_asterisk_table
)


# Cisco: the Unified Communications Manager Call Detail Records Administration Guide.


def _cisco_options(table: Table, _: Reading) -> Reading:
    causes = filter(None, (_first(table, f"{side}Cause_value") for side in ("orig", "dest")))
    return Reading(
        # `duration` runs only from the answer, but a circuit is held from the origination.
        start="dateTimeOrigination",
        end="dateTimeDisconnect",
        id=_first(table, "pkid"),
        # No circuit available, and out of bandwidth.
        refused=[f"{cause}=34,125" for cause in causes] or None,
    )


CISCO = Format(
    "Cisco's call detail records", ["dateTimeOrigination", "dateTimeDisconnect"], _cisco_options
)


# The Parallel Workloads Archive: "The Standard Workload Format", version 2.2.

_SWF_HEADINGS = (
    *("job", "submit", "wait", "run", "processors", "cpu_time", "memory", "requested_processors"),
    *("requested_time", "requested_memory", "status", "user", "group", "executable", "queue"),
    *("partition", "preceding_job", "think_time"),
)
_SWF_TOP = re.compile(
    rb"(?:[ \t]*(?:;[^\n]*|\r)?\n)*+[ \t]*(?:-?[\d.]+[ \t]+){17}-?[\d.]+\s*$", re.M
)


def _swf_table(data: bytes) -> Table | None:
    if not (top := _SWF_TOP.match(data[: delimited.HEAD_BYTES])):
        return None
    lines = pc.utf8_trim_whitespace(delimited.lines_of(data))
    is_job = np.asarray(pc.match_substring_regex(lines, "^[^;]"))
    fields = pc.utf8_split_whitespace(lines.filter(is_job))
    whole = np.asarray(pc.list_value_length(fields)) >= len(_SWF_HEADINGS)
    rows, fields = np.flatnonzero(is_job) + 1, fields.filter(whole)
    cells = {}
    for i, heading in enumerate(_SWF_HEADINGS):
        text = pc.list_element(fields, i).cast(pa.string())
        cells[heading] = pc.if_else(pc.is_in(text, pa.array(["-1", "-1.0", "-1.00"])), None, text)
    cells["processors"] = pc.coalesce(cells["processors"], cells["requested_processors"])
    header = dict(re.findall(r"(?m)^; *(\w+): *(\S+)", top[0].decode(errors="replace")))
    timezone = None
    if re.fullmatch(r"[1-9]\d{8,9}", origin := header.get("UnixStartTime", "")):
        submit = numbers(Column("submit", cells["submit"], rows[whole])) + int(origin)
        cells["submit"] = pa.array(submit, from_pandas=True)
        with suppress(InputError):
            timezone = zone_named(header.get("TimeZoneString", "UTC")).key
    table = Table.of_arrays(_SWF_HEADINGS, cells.values(), rows[whole])
    cut = rows[~whole]
    broken = {f"row {row} has fewer than the format's 18 fields": cut for row in cut[:1]}
    return replace(table, broken=broken, timezone=timezone)


def _swf_options(table: Table, _: Reading) -> Reading:
    # Only the header's UnixStartTime turns the times from text into numbers.
    dated = pa.types.is_floating(table.column("submit").cells.type)
    return Reading(
        start="submit",
        date_format="epoch-s" if dated else "s",
        timezone=table.timezone,
        duration="run",
        duration_unit="s",
        size="processors",
    )


SWF = Format(
    "the Standard Workload Format",
    _SWF_HEADINGS,
    _swf_options,
    lambda table: _without(table, "status", "[234]", "partial runs, which their jobs' rows sum up"),
    _swf_table,
)


# FlexLM: see flexlm.py.


def _flexlm_options(table: Table, _: Reading) -> Reading:
    return Reading(
        start="out",
        end="in",
        date_format="s" if table.column("out").matches(r"\d+").any() else None,
        class_="feature",
        size="licenses",
        id="request",
        refused="event=DENIED,QUEUED",
        open_until="last",
    )


FLEXLM = Format("FlexLM's debug log", flexlm.HEADINGS, _flexlm_options, to_table=flexlm.to_table)

FORMATS = (SACCT, ASTERISK, CISCO, SWF, FLEXLM)
