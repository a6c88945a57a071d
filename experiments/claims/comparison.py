"""A claimed distribution of cost beside the exact one, in the body and in the tail."""

import math

import numpy as np

from ...common.arrays import Floats
from ...common.formatting import number
from .case import Case
from .trial import AS_PRINTED, Overlay, Scheme, Trial

#: The tails are compared at the least costs that are exceeded with at most these probabilities.
_TAIL_CHANCES = np.geomspace(1e-2, 1e-6, 9)
#: A claim gives P(cost > x) as 1 − cdf, which has this much rounding error and is never less.
_CDF_ROUNDING = 1e-14
#: So it is compared only where the exact probability is well above that.
_LEAST_CHANCE = 1e-10
_OVERLAY_POINTS = 400


def compare_masses(
    case: Case, claimed: Floats, scheme: Scheme, reading: str = AS_PRINTED
) -> Overlay:
    """Measure claimed probabilities of the cost levels; the error is in total variation."""
    exact = case.cost_masses(scheme)
    costs = case.costs(np.arange(max(len(claimed), len(exact))))
    claimed, exact = (np.pad(mass, (0, len(costs) - len(mass))) for mass in (claimed, exact))
    means = [float(mass @ costs) for mass in (claimed, exact)]
    sds = [math.sqrt(mass @ (costs - mass @ costs) ** 2) for mass in (claimed, exact)]
    moments = [f"sd {number(sds[0], 4)}, truly {number(sds[1], 4)}"]
    if not math.isclose(*means, rel_tol=1e-3):
        moments.insert(0, f"mean {number(means[0], 4)}, truly {number(means[1], 4)}")
    distance = float(np.abs(claimed - exact).sum() / 2)
    return _overlay(case, claimed.cumsum(), scheme, reading, distance, "; ".join(moments))


def compare_cdf(case: Case, claimed: Floats, scheme: Scheme, reading: str) -> Overlay:
    """Measure a claimed cdf at each level of `Case.cost_masses`; the error is the largest gap."""
    gap = float(np.abs(claimed - case.cost_masses(scheme).cumsum()).max())
    return _overlay(case, claimed, scheme, reading, gap, "")


def _overlay(
    case: Case, cdf: Floats, scheme: Scheme, reading: str, error: float, remark: str
) -> Overlay:
    mass = case.cost_masses(scheme)
    claimed, exact = 1 - cdf, np.zeros(len(cdf))
    exact[: len(mass) - 1] = mass[:0:-1].cumsum()[::-1]
    tail_error, worst = _tail_error(case, claimed, exact, scheme)
    simulated = case.cdf_gap(cdf, scheme)
    trial = Trial(case.timed_label, error, reading, simulated, remark or worst, tail_error)

    # From where either distribution begins to where both have passed the last chance compared.
    first = np.argmax(np.minimum(claimed, exact) < 1 - _TAIL_CHANCES[-1])
    last = np.flatnonzero(np.maximum(claimed, exact) > _TAIL_CHANCES[-1] / 10).max(initial=first)
    stride = (last - first) // _OVERLAY_POINTS + 1
    levels = np.arange(first, min(last + 2, len(cdf)), stride)
    return Overlay(trial, scheme, case.costs(levels), claimed[levels], exact[levels], worst)


def _tail_error(
    case: Case, claimed: Floats, exact: Floats, scheme: Scheme
) -> tuple[float | None, str]:
    """Return the largest |ln claimed ÷ ln exact − 1| of two P(cost > x), and its figures."""
    errors = []
    for level in np.unique(np.searchsorted(-exact, -_TAIL_CHANCES)):
        cost = float(case.costs(level))
        truth = case.cost_distribution(scheme).tail(cost, accuracy=1e-3)
        if not truth.value > _LEAST_CHANCE:
            continue
        chance = max(float(claimed[level]), _CDF_ROUNDING)
        # A difference within the error bounds of either figure is no error of the claim's.
        nearest = min(max(chance, truth.low - _CDF_ROUNDING), truth.high + _CDF_ROUNDING)
        written = number(chance, 2) if chance != _CDF_ROUNDING else f"below {chance:g}"
        words = f"P(cost > {number(cost)}) {written}, truly {number(truth.value, 2)}"
        errors.append((abs(math.log(chance / nearest) / math.log(truth.value)), words))
    return max(errors, default=(None, ""))
