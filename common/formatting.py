"""Numbers as text, for messages and tables alike."""

import math

MISSING = "–"
#: A smaller probability reads better as 1e-06 than as 0.0001%.
LEAST_PERCENT = 1e-5


def number(value: float | None, digits: int = 5) -> str:
    """Format a figure to `digits` significant digits, keeping all of a whole part."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def rounded(value: float) -> str:
    """Round a figure as a person would say it: 4.6, 82, 457, 12,300."""
    if not math.isfinite(value) or abs(value) < 9.95:
        return number(value, 2)
    return number(round(float(f"{value:.3g}")) if abs(value) >= 100 else round(value))


def percent(value: float | None, digits: int = 4) -> str:
    """Format a probability as a percentage, unless it is too small to read as one."""
    if value is None or not math.isfinite(value) or 0 < abs(value) < LEAST_PERCENT:
        return number(value, digits)
    return f"{number(100 * value, digits)}%"


def level_name(level: float) -> str:
    """Format a level such as 0.999999 with every digit."""
    return f"{100 * level:.15g}%"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as ``1 day`` or ``1,200 days``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
