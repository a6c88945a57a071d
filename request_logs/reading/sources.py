"""From files or frames to one table. A file's kind is told by its content, not its name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import pandas as pd

from ...common import checks, files
from ...common.errors import InputError, shown
from ...common.feedback import warn
from . import delimited, formats, headings, json_logs, typed
from .guessing import Content, content_of
from .table import Table, stacked

#: A path or a pandas frame, or several that make one log.
LogSource: TypeAlias = files.PathLike | pd.DataFrame
#: The largest file, once unpacked. It is held in memory while its columns are read.
MOST_BYTES = 4 * 2**30
_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def open_log(source: LogSource, named: Collection[str], sheets: Sequence[str]) -> tuple[str, Table]:
    """Return a log's name for messages, and its table.

    `named` holds the headings that the user gave, which help to find the header row. `sheets`
    holds the sheets of a workbook, or the files of a zip archive, to read.
    """
    members = list(source) if isinstance(source, list | tuple) else [source]
    if not members:
        raise InputError("log: the list is empty; give at least one file")
    tables = []
    for number, member in enumerate(members, start=1):
        if isinstance(member, pd.DataFrame):
            name = "the frame" if len(members) == 1 else f"frame {number}"
            tables.append((name, typed.from_frame(member)))
            continue
        path = files.as_path(member)
        with checks.at(str(path)):
            if any(path.resolve() == Path(name).resolve() for name, _ in tables):
                raise InputError("this file is given twice; keep one")
            tables.append((str(path), _from_bytes(_read(path), named, sheets)))
    others = f" and {len(tables) - 1} more" if len(tables) > 1 else ""
    return tables[0][0] + others, stacked(tables)


def paths_of(source: LogSource) -> list[Path]:
    """Return the files of a log."""
    members = source if isinstance(source, list | tuple) else [source]
    return [files.as_path(member) for member in members if not isinstance(member, pd.DataFrame)]


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as raw:
            _check_size(path.stat().st_size)
            return _unpacked(raw)
    except _DAMAGE as error:
        reason = str(getattr(error, "strerror", None) or error).lower()
        raise InputError(f"cannot read this file ({reason}); check it and its path") from None


def _unpacked(raw: Any) -> bytes:
    magic = raw.peek(8)
    packer = next((open_ for key, open_ in _PACKERS.items() if magic.startswith(key)), None)
    stream = packer(raw) if packer else raw
    content = io.BytesIO()
    while block := stream.read(2**24):
        content.write(block)
        _check_size(content.tell())
    return content.getvalue()


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"larger than the limit of {MOST_BYTES >> 30} GB; keep only the columns and days needed"
        )


def _from_bytes(data: bytes, named: Collection[str], sheets: Sequence[str]) -> Table:
    if data.startswith(_ZIP):
        return _from_archive(data, named, sheets)
    if sheets:
        raise InputError("--sheet is for a workbook or a zip archive; leave it out")
    if data.startswith(b"PAR1"):
        return typed.from_parquet(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or locked Excel file; save it as .xlsx or CSV")
    if not data or data.isspace():
        raise InputError("the file is empty; is it the right one?")
    if files.encoding_of(data) != "utf-8":
        data = files.decode(data).encode()
    if b"\n" not in data[: delimited.HEAD_BYTES]:
        data = data.replace(b"\r", b"\n")
    if data.startswith(b"```"):
        data = files.unfenced(files.decode(data)).encode()
    if data.startswith(b"//"):
        data = re.sub(rb"(?m)^//.*", b"", data)
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    if json_logs.is_json(data):
        return json_logs.from_json(data)
    return formats.headerless_table(data) or delimited.from_text(data, named)


def _from_archive(data: bytes, named: Collection[str], wanted: Sequence[str]) -> Table:
    """Read a workbook, which is itself a zip archive, or the logs in any other."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(sum(member.file_size for member in archive.infolist()))
        if _is_workbook(archive):
            sheets, hidden = typed.from_workbook(data, named)
            return _chosen(sheets, hidden, wanted, "sheet", named)
        if "mimetype" in archive.namelist():
            raise InputError("this is an OpenDocument file; save it as .xlsx or CSV")
        tables = _archived_tables(archive, named, wanted)
    except _DAMAGE:
        raise InputError(
            "this is not a workbook or a zip archive that can be read; unpack it, or save it as CSV"
        ) from None
    return _chosen(tables, set(), wanted, "file", named)


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def _archived_tables(
    archive: zipfile.ZipFile, named: Collection[str], wanted: Sequence[str]
) -> dict[str, Table]:
    # Archivers add folders and hidden files of their own.
    names = [name for name in sorted(archive.namelist()) if not name.endswith("/")]
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    names = [checks.one_of(name, names, "--sheet") for name in wanted] or names
    tables, failures, size = {}, {}, 0
    for name in names:
        with archive.open(name) as member:
            content = _unpacked(member)
        _check_size(size := size + len(content))
        try:
            with checks.at(name):
                if content.startswith(_ZIP) and not _is_workbook(
                    zipfile.ZipFile(io.BytesIO(content))
                ):
                    raise InputError("this is an archive within an archive; unpack it")
                tables[name] = _from_bytes(content, named, ())
        except InputError as error:
            failures[name] = error
    # A picture or a note beside the logs does no harm, but a damaged log must not be passed over.
    kinds = {PurePosixPath(name).suffix for name in tables}
    for name, failure in failures.items():
        if wanted or not tables or PurePosixPath(name).suffix in kinds:
            raise failure
    return tables


def _chosen(
    tables: Mapping[str, Table],
    hidden: Collection[str],
    wanted: Sequence[str],
    noun: str,
    named: Collection[str],
) -> Table:
    """Return the tables asked for, or else the longest log together with those laid out like it."""
    if not tables:
        raise InputError(f"no {noun} in it has any rows; is it the right file?")
    names = list(dict.fromkeys(checks.one_of(name, tables, "--sheet") for name in wanted))
    if not names:
        logs = [name for name in tables if _looks_like_log(tables[name], named)] or list(tables)
        visible = [name for name in logs if name not in hidden] or logs
        # A summary has dates but no times, and may have more rows than a short log.
        longest = max(
            (tables[name] for name in visible),
            key=lambda table: (_has_times(table), len(table.rows)),
        )
        names = [name for name in visible if _layout(tables[name]) == _layout(longest)]
        others = [name for name in logs if name not in names]
        if others or (len(names) > 1 and noun == "sheet"):
            left_out = f", and not {headings.listed(others)}" if others else ""
            warn(
                f"More than one {noun} could be the log. Read {headings.listed(names)}{left_out}; "
                "to choose, pass --sheet."
            )
    table = stacked([(name, tables[name]) for name in names])
    read = f"{noun} {shown(names[0])}" if len(names) == 1 else f"{noun}s {headings.listed(names)}"
    return replace(table, notes=(f"The rows are those of {read}.", *table.notes))


def _has_times(table: Table) -> bool:
    sample = table.sample()
    starts = [h for h in table.headings if headings.role(h) in ("start", "entry", "moment")]
    timed = (Content.STAMP, Content.EPOCH, Content.TIME)
    return any(content_of(column) in timed for column in sample.columns(starts))


def _layout(table: Table) -> set[str]:
    return set(map(checks.folded, table.headings))


def _looks_like_log(table: Table, named: Collection[str]) -> bool:
    """Say whether headings suggest both a start and a length, or were named by the user."""
    given = sum(bool(headings.alike(name, table.headings)) for name in named)
    roles = set(map(headings.role, table.headings))
    has_start = bool(roles & {"start", "entry", "moment"})
    has_length = bool(roles & {"duration", "amount", "end", "exit"})
    return len(table.rows) > 0 and given + has_start + has_length >= 2
