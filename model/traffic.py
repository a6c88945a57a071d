"""Traffic: who asks for capacity, how often, and for how long."""

import math
import unicodedata
from collections.abc import Mapping
from statistics import fmean
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from ..common import checks, limits, numerals
from ..common.errors import InputError, shown
from ..common.feedback import warn
from . import units
from .features import Declared, Feature
from .refusal import Overflow, Retry, Wait
from .spec import Amount, Duration, NonNegative, Spec, amount, list_of, or_none, or_unlimited

HOLDING_LAWS = ("exponential", "deterministic", "lognormal", "gamma", "empirical")
_LEAST_CV, _MOST_CV = 1e-6, 100.0
#: Measured holding times seldom have so large a cv, nor whole periods' demand.
_UNUSUAL_HOLDING_CV, _UNUSUAL_DEMAND_CV = 10, 3
#: Shares typed to three digits, such as three of 0.333, are scaled to add up to 1.
_SHARES_ROUNDING = 2e-3
#: A cv typed to seven digits, such as 0.7071068, means the whole shape that it is nearest to.
_SHAPE_ROUNDING = 1e-6


def _cv(value: object) -> float:
    if not _LEAST_CV <= (cv := checks.ratio(value)) <= _MOST_CV:
        raise InputError(f"{cv:g} must lie from {_LEAST_CV:g} to {_MOST_CV:g}; it is sd / mean")
    return cv


def _questioned_cv(unusual: float) -> PlainValidator:
    """Return a validator that warns of a round cv from `unusual` up, as it may be a percentage."""

    def read(value: object) -> float:
        cv = _cv(value)
        if cv >= unusual and (2 * cv).is_integer() and not numerals.is_percentage(str(value)):
            warn(
                f"cv = {cv:g} means a standard deviation of {cv:g} times the mean. For {cv:g}% "
                f'write {cv / 100:g} or "{cv:g}%"; to confirm it, write "{100 * cv:g}%".'
            )
        return cv

    return or_none(read)


def _factor_rows(value: object) -> tuple[tuple[float, ...], ...]:
    rows = list_of(lambda row: list_of(checks.ratio, row), value)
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

    _written_as = "in a class's arrival_rate = { %s = ... }"
    every: Annotated[Duration, Declared(timed=True)]
    rates: Annotated[
        tuple[float, ...],
        PlainValidator(lambda rates: list_of(units.rate, rates)),
        Declared(
            lambda rates: Feature.RATE_PROFILE if len(set(rates)) > 1 else Feature.NONE, timed=True
        ),
    ]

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

    _written_as = "in a class's holding = { %s = ... }"
    law: Annotated[
        str, PlainValidator(lambda law: checks.keyword(law, HOLDING_LAWS, "law")), Declared()
    ]
    cv: Annotated[float | None, _questioned_cv(_UNUSUAL_HOLDING_CV), Declared()] = None
    values: Annotated[
        tuple[float, ...] | None, or_none(lambda times: list_of(units.duration, times)), Declared()
    ] = None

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

    _written_as = "under [demand], as %s = ..."
    period: Annotated[Duration, Declared(timed=True)]
    cv: Annotated[float | None, _questioned_cv(_UNUSUAL_DEMAND_CV), Declared()] = None
    profiles: Annotated[tuple[tuple[float, ...], ...] | None, or_none(_factor_rows), Declared()] = (
        None
    )

    @model_validator(mode="after")
    def _varies(self) -> Self:
        if self.cv is None and self.profiles is None:
            raise InputError("nothing varies; add cv or profiles, or remove the table")
        return self


class Batch(Spec):
    """Requests that arrive together.

    Attributes
    ----------
    counts
        The possible numbers of requests in a batch.
    shares
        The share of batches that has each number. They add up to 1.
    """

    _written_as = "in a class's batch = { %s = ... }"
    counts: Annotated[
        tuple[int, ...],
        PlainValidator(lambda counts: list_of(lambda n: checks.whole(n, 1, limits.BATCH), counts)),
        Declared(),
    ]
    shares: Annotated[
        tuple[float, ...],
        PlainValidator(lambda shares: list_of(checks.ratio, shares)),
        Declared(),
    ]

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if len(self.shares) != len(self.counts):
            raise InputError(
                f"there are {len(self.counts)} counts and {len(self.shares)} shares; "
                "give one share for each count"
            )
        if abs((total := math.fsum(self.shares)) - 1) > _SHARES_ROUNDING:
            raise InputError(f"shares add up to {total:g}; make them add up to 1, as in [0.7, 0.3]")
        return self


def remaining_factor(holding: Holding | None) -> float:
    """Return the mean time left to a request met in progress ÷ its mean; at least 1."""
    if holding and (values := holding.values):
        return max(1.0, fmean(x * x for x in values) / fmean(values) ** 2 / 2)
    return max(1.0, (1 + (holding.cv or 0.0) ** 2) / 2) if holding else 1.0


def mean_batch(batch: Batch | None) -> float:
    """Return the mean number of requests that arrive together."""
    return fmean(batch.counts, batch.shares) if batch else 1.0


def erlang_phases(holding: Holding | None) -> int | None:
    """Return how many exponential phases in a row make up a holding time; None if none do."""
    if holding is None:
        return 1
    if holding.law != "gamma" or holding.cv is None:
        return None
    shape = holding.cv**-2
    return round(shape) if math.isclose(shape, round(shape), rel_tol=_SHAPE_ROUNDING) else None


def _holding_feature(holding: Holding) -> Feature:
    return Feature.ERLANG_HOLDING if erlang_phases(holding) else Feature.GENERAL_HOLDING


def _name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f'{shown(value)} is not a name; write text in quotes, such as "voice"')
    if len(value) > 200 or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in value):
        raise InputError(f"{shown(value)} must be at most 200 characters, none a control character")
    return unicodedata.normalize("NFC", value)


def _arrival_rate(value: object) -> float | RateProfile:
    return RateProfile.of(value) if isinstance(value, Mapping | RateProfile) else units.rate(value)


def _holding(value: object) -> Holding | None:
    holding = Holding(law=value) if isinstance(value, str) else Holding.of(value)
    return None if holding.law == "exponential" else holding


def _overflow(value: object) -> tuple[Overflow, ...] | None:
    if isinstance(value, Mapping):
        raise InputError("this is one table; put it in a list, as in [{ size = { cloud = 1 } }]")
    return None if value in ([], ()) else list_of(Overflow.of, value)


class TrafficClass(Spec):
    """One kind of request: how it arrives, what it holds, and what it does if refused.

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
    overflow
        Other places to start, tried in order, such as ``[{"size": {"cloud": 1}, "cost": 3}]``.
    wait
        ``{"mean_patience": ...}``, ``{"timeout": ...}``, or ``{}`` to wait for ever.
    retry
        ``{"probability": ..., "mean_delay": ...}``, and maybe ``max_attempts`` and ``backoff``.
    batch
        Requests that arrive together, such as ``{"counts": [1, 4], "shares": [0.7, 0.3]}``.
        `arrival_rate` still counts requests.
    sources
        A finite number of sources. `arrival_rate` is then that of each idle one.
    """

    _written_as = "under [[classes]], as %s = ..."
    name: Annotated[str, PlainValidator(_name), Declared()]
    arrival_rate: Annotated[
        float | RateProfile,
        PlainValidator(_arrival_rate),
        Declared(timed=True, shapes_requests=True),
    ]
    mean_holding: Annotated[Duration, Declared(timed=True, shapes_requests=True)]
    size: Annotated[Amount, PlainValidator(amount), Declared()] = 1.0
    blocking_cost: Annotated[NonNegative, Declared()] = 1.0
    holding: Annotated[
        Holding | None, or_none(_holding), Declared(_holding_feature, shapes_requests=True)
    ] = None
    overflow: Annotated[
        tuple[Overflow, ...] | None, or_none(_overflow), Declared(Feature.OVERFLOW)
    ] = None
    wait: Annotated[Wait | None, or_none(Wait.of), Declared(Feature.WAITING)] = None
    retry: Annotated[Retry | None, or_none(Retry.of), Declared(Feature.RETRIES)] = None
    batch: Annotated[
        Batch | None, or_none(Batch.of), Declared(Feature.BATCHES, shapes_requests=True)
    ] = None
    sources: Annotated[
        int | None,
        or_unlimited(lambda count: checks.whole(count, 1, 10**12)),
        Declared(Feature.SOURCES, shapes_requests=True),
    ] = None

    @model_validator(mode="after")
    def _sources_send_singly(self) -> Self:
        if self.batch and self.sources:
            raise InputError(
                "batch does not go with sources, since a source has one request at a time; keep one"
            )
        return self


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
