"""The text of a scenario as plain data: TOML, or JSON with the same keys."""

import json
import re
import tomllib
from contextlib import suppress
from typing import Any

from ..common import files, numerals
from ..common.errors import InputError, shown

_MOST_NESTING = 20
_TOO_DEEP = f"nested more than {_MOST_NESTING} deep; a scenario needs at most 5"
_A_LOG = "this looks like a request log; `blockcost forecast` and `blockcost fit` read one"
#: What a word processor or a web page makes of spaces and quotes.
_TYPESET = str.maketrans("\xa0\u202f“”„", '  """')


def parse(text: str) -> dict[str, Any]:
    """Return the table that a text holds."""
    text = files.unfenced(text)
    try:
        return _from_json(text) if re.match(r"\s*(\[\s*)?\{", text) else _from_toml(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None


def _from_json(text: str) -> dict[str, Any]:
    try:
        table = json.loads(text, object_pairs_hook=_once_each)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and text[error.pos] == "{":
            raise InputError(_A_LOG) from None
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg.lower()}); "
            "correct it, or write TOML as `blockcost init` does"
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number is too large; shorten it") from None
    if not isinstance(table, dict):
        raise InputError(f"a scenario is one JSON object, and {_A_LOG}")
    if "format_version" not in table:
        return table
    # A stored result holds the scenario that it came from.
    if not isinstance(scenario := table.get("scenario"), dict):
        raise InputError("this is a result that holds no scenario; pass a scenario file")
    return scenario


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{shown(key)} is given twice; keep one")
        table[key] = value
    return table


def _from_toml(text: str) -> dict[str, Any]:
    # The parser's time is quadratic in the depth of a dotted key.
    if re.search(rf"(?m)^[^#=\n.]*(?:\.[^#=\n.,]*){{{_MOST_NESTING}}}", text):
        raise InputError(_TOO_DEEP)
    with suppress(ValueError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text := text.translate(_TYPESET))
    except ValueError as error:
        raise InputError(_syntax_problem(text, str(error))) from None


def _syntax_problem(text: str, reason: str) -> str:
    lines = text.rstrip("\n").split("\n")
    reason = reason.replace("end of document", f"line {len(lines)}, column {len(lines[-1])}")
    if not (place := re.search(r" \(at line (\d+), column (\d+)\)", reason)):
        return f"not valid TOML ({reason[:100]}); compare it with `blockcost init`"
    number, column, reason = int(place[1]), int(place[2]), reason[: place.start()].lower()
    line = lines[min(number, len(lines)) - 1]
    where = f"line {number}, {shown(line.strip())}"
    if line.strip().lower() == "[classes]":
        return f"{where}: write [[classes]], with double brackets, above each class"
    if number == 1 and "=" not in line and re.search("[,;\t|]", line):
        return f"{where}: {_A_LOG}"
    if re.match(r"---|[\s-]*\w+:(\s|$)", line):
        return f"{where}: this looks like YAML; write TOML, with key = value, or JSON"
    if "overwrite" in reason or "twice" in reason or "duplicate" in reason:
        return (
            f"{where}: this key is given twice; keep one, or put [[classes]] above it if it "
            "begins another class"
        )
    return f"{where}: {_bad_value(line[:1000], column) or _general_advice(reason)}"


def _general_advice(reason: str) -> str:
    return (
        f"not valid TOML ({reason}); write key = value once per key, with text and units in "
        'straight quotes, as in mean_holding = "3 min"'
    )


def _bad_value(line: str, column: int) -> str:
    """Say how to write the unquoted value at which the parser stopped; nothing if there is none."""
    for pair in re.finditer(r"""(\w+)\s*=\s*((?:[^\s=,{}\[\]"'#]|,(?=\d)| (?=[^\s#}]))+)""", line):
        key, value = pair.groups()
        if not pair.start(2) <= column - 1 <= pair.end(2) + 1 or line[pair.end() :][:1] == "=":
            continue
        if re.fullmatch(r"[-+]?\d[\d.]*,[\d,.]+", value):
            try:
                return f"a number takes no comma; write {key} = {numerals.read_number(value)}"
            except InputError as ambiguity:
                return str(ambiguity)
        return f'write text, units and percentages in quotes: {key} = "{value[:60]}"'
    return ""
