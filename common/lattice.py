"""Decimal sizes and costs as whole multiples of a common step."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache


@lru_cache(maxsize=4096)
def as_fraction(number: float) -> Fraction:
    """Return the fraction that a float was meant to be: 0.1 is 1/10, and 1/3 is a third."""
    decimal = Fraction(repr(float(number)))
    if decimal.denominator <= 10**12:
        return decimal
    simple = decimal.limit_denominator(10**6)
    return simple if math.isclose(simple, number, rel_tol=1e-15) else decimal


def common_step(numbers: Iterable[float]) -> Fraction:
    """Return the largest step of which every number is a multiple; 1 if all are 0."""
    fractions = [as_fraction(number) for number in numbers if number]
    if not fractions:
        return Fraction(1)
    return Fraction(
        math.gcd(*(part.numerator for part in fractions)),
        math.lcm(*(part.denominator for part in fractions)),
    )


def steps_within(number: float, step: Fraction) -> int:
    """Return the greatest n with n × step ≤ number."""
    return math.floor(as_fraction(number) / step)
