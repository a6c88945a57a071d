"""Numbers as people type them: ``1,250.50``, ``$40``, ``10k``, ``2%`` or ``1 in 1000``.

Text with two meanings is refused with both. A point is a decimal point, as in Python and TOML,
unless the rest of the number shows that it is not.
"""

import re
from decimal import Decimal

from .errors import InputError, shown

#: A number as Python writes it.
PLAIN = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,4})?"
_POWERS = {"k": 3, "K": 3, "thousand": 3, "M": 6, "million": 6, "bn": 9, "billion": 9}
#: The digits of a typed number, with any marks between them and any multiplier after them.
DIGITS = (
    r"[-+]?[.,]?\d(?:[.,'_ ]?\d)*\.?(?:[eE][-+]?\d{1,4})?"
    r"(?: ?(?:(?-i:[kKM])|(?i:thousand|million|billion|bn))\b)?"
)
_CURRENCY = r"(?:[A-Z]{1,2})?\$|[€£¥₹₩]|USD|EUR|GBP|JPY|CHF|CAD|AUD|INR|CNY"
_AMOUNT = re.compile(rf"([-+]?)(?:({_CURRENCY}) ?)?({DIGITS})(?: ?({_CURRENCY}))?")
_PERCENTAGE = re.compile(rf"({DIGITS}) ?(?:%|(?i:per ?cent|pct))")
_ODDS = re.compile(rf"({DIGITS}|(?i:one)) (?i:in|out of) (?:(?i:a) ([a-z]+)|({DIGITS}))")
_QUOTIENT = re.compile(r"(\d+) ?/ ?(\d+)")
_LONGEST = 100
#: Full-width forms, and the minus signs, apostrophes and spaces of word processors.
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans("−–’", "--'")


def tidied(text: str) -> str:
    """Return text in ASCII forms, with single spaces. Superscripts stay, lest 10² become 102."""
    if len(text) > _LONGEST:
        raise InputError(f"{shown(text)} is too long to be one value; shorten it")
    return " ".join(text.translate(_ASCII).split())


def read_number(text: str, *, is_whole: bool = False) -> Decimal:
    """Read a number or a sum of money. The currency is dropped.

    With `is_whole`, a comma before three digits can only set thousands apart.
    """
    typed = tidied(text)
    if (quotient := _QUOTIENT.fullmatch(typed)) and int(quotient[2]):
        return Decimal(quotient[1]) / Decimal(quotient[2])
    if not (match := _AMOUNT.fullmatch(typed)) or (match[1] and match[3][0] in "+-"):
        raise InputError(f"{shown(text)} {_what_it_is(typed)}")
    sign, before, digits, after = match.groups()
    if not (before or after) and re.fullmatch(r"[1-9]\d*,(\d\d?|\d{4,})", digits):
        raise InputError(
            f"{shown(text)} could have a decimal comma, or be two numbers; "
            f"write {digits.replace(',', '.')}, or just one of them"
        )
    if (before or after) in ("€", "EUR"):
        _check_one_meaning(digits, ".", text)
    number = read_digits(digits, text, groups=is_whole or before in ("$", "US$", "£", "¥", "₹"))
    return -number if sign == "-" else number


def read_share(text: str) -> Decimal:
    """Read a percentage, odds such as ``1 in 1000``, or a number."""
    typed = tidied(text)
    if match := _PERCENTAGE.fullmatch(typed):
        # No share is thousands of percent, so a comma is a decimal one.
        return read_digits(re.sub(r"^(\d\d?),(\d+)$", r"\1.\2", match[1]), text).scaleb(-2)
    if match := _ODDS.fullmatch(typed):
        count, word, digits = match.groups()
        total = read_number({"hundred": "100"}.get(word) or digits or f"1 {word}", is_whole=True)
        if total:
            return (Decimal(1) if count.isalpha() else read_digits(count, text)) / total
    return read_number(text)


def is_percentage(text: str) -> bool:
    """Say whether text is a number of percent."""
    return bool(_PERCENTAGE.fullmatch(tidied(text)))


def read_digits(digits: str, text: str, *, groups: bool = False) -> Decimal:
    """Read what `DIGITS` matched in `text`. With `groups`, ``1,250`` is over a thousand."""
    parts = re.fullmatch(r"([-+]?)(.*?)([eE][-+]?\d+)? ?([a-zA-Z]*)", digits)
    assert parts
    sign, figures, exponent, multiplier = parts.groups("")
    if not groups:
        _check_one_meaning(figures, ",", text)
    marks = [("'_ ,", "."), ("'_ .", ",")]
    for grouping, point in marks:
        whole = rf"\d*|[1-9]\d{{0,2}}(?:(?:,\d\d)+,\d{{3}}|([{grouping}])\d{{3}}(?:\1\d{{3}})*)"
        if re.fullmatch(rf"(?:{whole})(?:[{point}]\d*)?", figures):
            plain = re.sub(f"[{grouping}]", "", figures).replace(point, ".")
            power = _POWERS.get(multiplier) or _POWERS.get(multiplier.lower(), 0)
            number = Decimal(sign + plain + exponent)
            return number.scaleb(power) if power else number
    raise InputError(f"the digits of {shown(text)} are oddly grouped; write one number, as 1250.5")


def _check_one_meaning(figures: str, mark: str, text: str) -> None:
    if re.fullmatch(rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}", figures):
        large, small = figures.replace(mark, ""), float(figures.replace(mark, "."))
        raise InputError(
            f"{shown(text)} could mean {large} or {small:g}, with a thousands separator or a "
            f"decimal {'comma' if mark == ',' else 'point'}; write one of those"
        )


def _what_it_is(typed: str) -> str:
    if _PERCENTAGE.fullmatch(typed):
        return "is a percentage, but this is not a share of anything; write the amount itself"
    if re.fullmatch(rf"(?:{_CURRENCY})?{DIGITS} ?m", typed):
        return "could mean millions or minutes; write M for millions, or the number in full"
    if re.match(rf"(?:{_CURRENCY})?{DIGITS} ?[^\d\s.,]", typed):
        return "is text after a number; write the number alone"
    return "is text, not a number; write one"
