"""Traffic: who asks for capacity, how often, and for how long."""

import math
import unicodedata
from collections.abc import Mapping
from statistics import fmean
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from ..common import checks
from ..common.errors import InputError, shown
from . import units
from .spec import Amount, Duration, NonNegative, Spec, amount, list_of

HOLDING_LAWS = ("exponential", "deterministic", "lognormal", "gamma", "empirical")
_LEAST_CV, _MOST_CV = 1e-6, 100.0


def _cv(value: object) -> float | None:
    if value is None:
        return None
    if not _LEAST_CV <= (cv := checks.finite(value)) <= _MOST_CV:
        raise InputError(f"{cv:g} must lie from {_LEAST_CV:g} to {_MOST_CV:g}; it is sd / mean")
    return cv


def _times(value: object) -> tuple[float, ...] | None:
    return None if value is None else list_of(units.duration, value)


def _factor_rows(value: object) -> tuple[tuple[float, ...], ...] | None:
    if value is None:
        return None
    rows = list_of(lambda row: list_of(checks.non_negative, row), value)
    if len({len(row) for row in rows}) > 1:
        raise InputError("the rows differ in length; give each the same number of factors")
    return rows


class RateProfile(Spec):
    """A piecewise-constant arrival rate that repeats, from time 0.

    Attributes
    ----------
    every
        How long each rate lasts.
    rates
        Arrivals per unit time in each successive slot.
    """

    every: Duration
    rates: Annotated[tuple[float, ...], PlainValidator(lambda rates: list_of(units.rate, rates))]

    @property
    def period(self) -> float:
        """The time after which the rates repeat."""
        return self.every * len(self.rates)

    def expected_arrivals(self, until: float) -> float:
        """Return the integral of the rate from time 0 to `until`."""
        periods, rest = divmod(until, self.period)
        slots = min(int(rest / self.every), len(self.rates) - 1)
        whole = periods * math.fsum(self.rates) + math.fsum(self.rates[:slots])
        return whole * self.every + (rest - slots * self.every) * self.rates[slots]


class Holding(Spec):
    """The shape of a holding-time law. Its mean is always the class's `mean_holding`.

    Attributes
    ----------
    law
        One of `HOLDING_LAWS`.
    cv
        Standard deviation over mean, for ``lognormal`` and ``gamma``.
    values
        Equally likely times for ``empirical``, rescaled to the mean.
    """

    law: Annotated[str, PlainValidator(lambda law: checks.one_of(law, HOLDING_LAWS, "law"))]
    cv: Annotated[float | None, PlainValidator(_cv)] = None
    values: Annotated[tuple[float, ...] | None, PlainValidator(_times)] = None

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        for key, needed in [
            ("cv", self.law in ("lognormal", "gamma")),
            ("values", self.law == "empirical"),
        ]:
            if needed and getattr(self, key) is None:
                raise InputError(f"the {self.law} law needs {key}; add it")
            if not needed and getattr(self, key) is not None:
                raise InputError(f"the {self.law} law takes no {key}; remove it")
        if len({isinstance(value, units.WithUnits) for value in self.values or ()}) > 1:
            raise InputError("values mixes units with bare numbers; give units to all or none")
        return self


class Demand(Spec):
    """Random variation from period to period that multiplies the rates of all classes together.

    Each period, from time 0, draws its own multiplier independently of the others.

    Attributes
    ----------
    period
        How long one draw lasts, such as ``"1 d"``.
    cv
        The period's rates are multiplied by a gamma factor with mean 1 and this sd.
    profiles
        One row is drawn, each equally likely. It cuts the period into equal slots and gives
        the factor of each. With `cv` too, the two factors multiply.
    """

    period: Duration
    cv: Annotated[float | None, PlainValidator(_cv)] = None
    profiles: Annotated[tuple[tuple[float, ...], ...] | None, PlainValidator(_factor_rows)] = None

    @model_validator(mode="after")
    def _varies(self) -> Self:
        if self.cv is None and self.profiles is None:
            raise InputError("nothing varies; add cv or profiles, or remove the table")
        return self


def _name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f'{shown(value)} is not a name; write text in quotes, such as "voice"')
    if len(value) > 200 or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in value):
        raise InputError(f"{shown(value)} must be at most 200 characters, none a control character")
    return unicodedata.normalize("NFC", value)


def _arrival_rate(value: object) -> float | RateProfile:
    return RateProfile.of(value) if isinstance(value, Mapping | RateProfile) else units.rate(value)


def _holding(value: object) -> Holding | None:
    if value is None:
        return None
    holding = Holding(law=value) if isinstance(value, str) else Holding.of(value)
    return None if holding.law == "exponential" else holding


class TrafficClass(Spec):
    """One kind of request, arriving as a Poisson stream.

    Times and rates are bare numbers in any one unit, or text with units (``"3 min"``,
    ``"120/h"``), which is read back in hours.

    Attributes
    ----------
    name
        Any text, different for each class.
    arrival_rate
        Requests per unit time (λ), or ``{"every": ..., "rates": [...]}`` for a repeating profile.
    mean_holding
        Mean time for which an admitted request holds its units (1/μ).
    size
        Units held (b), or a table of them by resource.
    blocking_cost
        Cost of one refused request (ω).
    holding
        The holding-time law if it is not exponential, such as ``{"law": "gamma", "cv": 2}``.
    """

    name: Annotated[str, PlainValidator(_name)]
    arrival_rate: Annotated[float | RateProfile, PlainValidator(_arrival_rate)]
    mean_holding: Duration
    size: Annotated[Amount, PlainValidator(amount)] = 1.0
    blocking_cost: NonNegative = 1.0
    holding: Annotated[Holding | None, PlainValidator(_holding)] = None


def rates_of(traffic: TrafficClass) -> tuple[float, ...]:
    """Return the arrival rates that a class goes through: one, unless it has a profile."""
    rate = traffic.arrival_rate
    return rate.rates if isinstance(rate, RateProfile) else (rate,)


def mean_rate(traffic: TrafficClass) -> float:
    """Return a class's arrival rate averaged over its profile."""
    return fmean(rates_of(traffic))


def with_load_factor(traffic: TrafficClass, factor: float) -> TrafficClass:
    """Return the class with every arrival rate multiplied by `factor`."""
    rates = [units.scaled(rate, factor) for rate in rates_of(traffic)]
    if isinstance(traffic.arrival_rate, RateProfile):
        return traffic.replace(arrival_rate=traffic.arrival_rate.replace(rates=rates))
    return traffic.replace(arrival_rate=rates[0])
