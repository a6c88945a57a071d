"""Scenario files: TOML to a `LossSystem` and back. Loading one never runs code."""

import textwrap
from collections.abc import Mapping
from typing import Any

from ..common import checks, files, limits
from ..common.errors import InputError, shown
from .policies import BuiltIn, policy_name
from .scenario import LossSystem
from .scenario_syntax import parse
from .spec import fields_of

FORMAT_VERSION = 1
_LINE_WIDTH = 96


def load(path: files.PathLike) -> LossSystem:
    """Read a scenario file, in TOML or JSON; ``docs/reference/scenario.md`` describes the format.

    Raises
    ------
    InputError
        If the file cannot be read or is not a valid scenario.
    """
    file = files.as_path(path)
    data = files.read_bytes(file, limits.SCENARIO_BYTES)
    with checks.at(str(file)):
        return loads(files.decode(data))


def loads(text: str) -> LossSystem:
    """Read a scenario from the text of a file."""
    table = parse(text)
    if not table:
        raise InputError("no keys found; `blockcost init` writes an example to start from")
    for key in [key for key in table if checks.folded(key) == "version"]:
        with checks.at(key):
            if (version := checks.whole(table.pop(key), least=1)) > FORMAT_VERSION:
                raise InputError(f"format {version} is newer than this release; upgrade blockcost")
    _check_no_key_fell_into_a_table(table)
    return LossSystem(**table)


def _check_no_key_fell_into_a_table(table: dict[str, Any]) -> None:
    """In TOML a key belongs to the last heading above it, however far below that it stands."""
    for heading, value in table.items():
        if checks.folded(heading) not in ("classes", "queue", "demand", "policy"):
            continue
        for entry in value if isinstance(value, list) else [value]:
            for key in _keys_within(entry):
                if checks.folded(key) in LossSystem.model_fields.keys() | {"version"}:
                    written = f"[[{heading}]]" if isinstance(value, list) else f"[{heading}]"
                    raise InputError(
                        f"{key} is written below {written}, which makes it a key of that table; "
                        "move it to the top of the file, above every [heading]"
                    )


def _keys_within(entry: object) -> list[str]:
    """Return a table's keys, with those of the tables whose keys are not names of the user's."""
    if not isinstance(entry, dict):
        return []
    inner = [entry.get(key) for key in ("wait", "retry", "batch", "holding", "arrival_rate")]
    return [*entry, *(key for table in inner if isinstance(table, dict) for key in table)]


def as_table(system: LossSystem) -> dict[str, Any]:
    """Return a scenario as plain data. A Python policy, which is code, appears by name only."""
    table = fields_of(system)
    if not isinstance(system.policy, BuiltIn):
        table["policy"] = {"python": policy_name(system.policy)}
    return table


def save(scenario: LossSystem, path: files.PathLike, *, overwrite: bool = False) -> None:
    """Write a scenario file that `load` reads back unchanged."""
    if not isinstance(scenario, LossSystem):
        raise InputError(f"{shown(scenario)} is not a scenario; pass a LossSystem, then the path")
    if not isinstance(scenario.policy, BuiltIn):
        raise InputError("policy: a scenario file cannot hold code; save it with a built-in policy")
    files.write_atomically(files.check_new_file(path, overwrite=overwrite), dumps(scenario))


def dumps(system: LossSystem, comments: Mapping[str, str] | None = None) -> str:
    """Return the text of a scenario file.

    `comments` go above the key that they name: ``""`` for the file, ``"horizon"``, ``"demand"``,
    ``"demand.cv"``, ``"classes.0"``, ``"classes.0.holding"`` and so on.
    """
    notes = comments or {}
    top: dict[str, Any] = {"version": FORMAT_VERSION} | as_table(system)
    sections: list[tuple[str, str, dict[str, Any]]]
    sections = [
        (f"[{key}]", key, top.pop(key)) for key in ("policy", "demand", "queue") if key in top
    ]
    sections += [("[[classes]]", f"classes.{j}", row) for j, row in enumerate(top.pop("classes"))]
    if "log" in top:
        sections.append(("[log]", "log", top.pop("log")))
    lines = []
    for header, path, entries in [("", "", top), *sections]:
        lines += [*_comment(notes.get(path, "")), *([header] if header else [])]
        for key, value in entries.items():
            lines += _comment(notes.get(f"{path}.{key}".lstrip("."), ""))
            lines.append(f"{key} = {_toml(value)}")
        lines.append("")
    return "\n".join(lines)


def _comment(text: str) -> list[str]:
    lines = []
    for paragraph in text.splitlines():
        printable = "".join(letter if letter.isprintable() else " " for letter in paragraph)
        lines += textwrap.wrap(printable, _LINE_WIDTH) or [""]
    return [f"# {line}".rstrip() for line in lines]


def _toml(value: object) -> str:
    """Write a value with tables inline and long lists wrapped, as a person would."""
    import tomlkit

    if isinstance(value, dict):
        pairs = [f"{tomlkit.key(key).as_string()} = {_toml(item)}" for key, item in value.items()]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    if not isinstance(value, list):
        return str(tomlkit.item(value).as_string())
    entries = [_toml(item) for item in value]
    if sum(len(entry) + 2 for entry in entries) < _LINE_WIDTH / 2:
        return f"[{', '.join(entries)}]"
    lines = [""]
    for entry in entries:
        if lines[-1] and len(lines[-1]) + len(entry) > _LINE_WIDTH - 4:
            lines.append("")
        lines[-1] += f" {entry},"
    return "[\n" + textwrap.indent("\n".join(lines), " ") + "\n]"
