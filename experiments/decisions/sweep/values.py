"""The values of ``--vary KEY=VALUES``: ranges and lists, as typed."""

import re
import tomllib
from decimal import Decimal
from typing import Any

from ....common.errors import InputError, shown

#: The most points in one sweep.
MOST_POINTS = 10_000
_LONGEST_TEXT = 100_000
_MOST_NESTING = 5
_NUMBER = r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"
_RANGE = re.compile(
    rf"({_NUMBER}) *: *({_NUMBER})(?: *: *({_NUMBER}))?( *(?:/ *)?[^\W\d_]+(?: [^\W\d_]+)?)?"
)
#: A comma that may set thousands apart: in money, or before a leading zero.
_GROUPED = re.compile(r"[$£€¥]\d{1,3},\d{3}\b|\b\d{1,3},0\d\d\b")
_HOW_TO_WRITE_A_RANGE = "write FIRST:LAST or FIRST:LAST:STEP, as in 20:31, 0.5:2:0.25 or 1:4 h"


def parse_values(text: str) -> list[Any]:
    """Read values that commas separate: ranges, numbers, words, quoted text or TOML tables.

    A range includes both its ends, and a unit after it goes with every value.
    """
    if len(text) > _LONGEST_TEXT:
        raise InputError(
            f"the values take over {_LONGEST_TEXT:,} characters; {_HOW_TO_WRITE_A_RANGE}"
        )
    if "'" not in text and '"' not in text and (grouped := _GROUPED.search(text)):
        raise InputError(
            f"{shown(grouped[0])} could be one number or two; write it with no comma, or put a "
            "space after the comma"
        )
    values: list[Any] = []
    for item in _items(text):
        if not item:
            raise InputError(f"a value is missing in {shown(text)}; write them as in 1,2,5")
        if item[0] in "{[\"'":
            values.append(_toml(item))
        elif ":" in item:
            values += _range(item)
        else:
            values.append(_plain(Decimal(item)) if re.fullmatch(_NUMBER, item) else item)
        check_size(len(values))
    return values


def check_size(points: int) -> None:
    """Refuse a grid that is past the limit."""
    if points > MOST_POINTS:
        count = f"{points:,}" if points < 10**15 else "so many"
        raise InputError(
            f"{count} points are past the limit of {MOST_POINTS:,}; use a longer step or fewer keys"
        )


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("{", "[")) - (token in ("}", "]"))
        if depth > _MOST_NESTING:
            raise InputError(f"a value is nested more than {_MOST_NESTING} deep; flatten it")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _toml(item: str) -> Any:
    try:
        if "\n" not in item and item.count(".") < 1000:
            return tomllib.loads(f"value = {item}")["value"]
    except (ValueError, RecursionError):
        pass
    raise InputError(
        f"cannot read {shown(item)}; write a table on one line as a scenario file does, "
        'as in {kind = "thresholds", limits = {voice = 8}}'
    )


def _range(item: str) -> list[Any]:
    if not (match := _RANGE.fullmatch(item)):
        raise InputError(f"cannot read the range {shown(item)}; {_HOW_TO_WRITE_A_RANGE}")
    # Decimals, so that 0.1:0.3:0.1 ends at 0.3 and not just short of it.
    first, last = Decimal(match[1]), Decimal(match[2])
    step = Decimal(match[3] or (1 if last >= first else -1))
    if not step or (last - first) * step < 0:
        raise InputError(
            f"the step of {shown(item)} never reaches its end; {_HOW_TO_WRITE_A_RANGE}"
        )
    count = int((last - first) / step) + 1
    check_size(count)
    if count == 1 and first != last:
        raise InputError(
            f"the step of {shown(item)} is longer than the range; {_HOW_TO_WRITE_A_RANGE}"
        )
    numbers = [_plain(first + n * step) for n in range(count)]
    return [f"{number}{match[4]}" for number in numbers] if match[4] else numbers


def _plain(number: Decimal) -> float:
    return (
        int(number)
        if number == number.to_integral_value() and abs(number) < 2**53
        else float(number)
    )
