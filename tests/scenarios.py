"""Generates small scenarios with any combination of features, for property tests."""

from hypothesis import strategies as st

import blockcost as bc

HORIZON = 4  #: a whole number of every cycle below


def seldom(*values):
    """Draw one of the values a third of the time, and otherwise None."""
    return st.sampled_from([None] * (2 * len(values)) + list(values))


@st.composite
def traffic_classes(draw, name, has_spare):
    rate = draw(st.sampled_from([0.5, 2, {"every": 1, "rates": [0.5, 3]}]))
    sources = draw(seldom(1, 3))
    holding = seldom("deterministic", {"law": "gamma", "cv": 0.5}, {"law": "lognormal", "cv": 1})
    retry = seldom(
        {"probability": 0.5, "mean_delay": 0.25},
        {"probability": 1, "mean_delay": 0.25, "max_attempts": 3, "backoff": 2},
    )
    overflow = seldom([{"size": {"spare": 1}, "cost": 0.5, "mean_holding": 0.5}])
    size = draw(st.integers(1, 2))
    keys = {
        "arrival_rate": rate,
        "mean_holding": draw(st.sampled_from([0.5, 1])),
        "size": {"own": size} if has_spare else size,
        "blocking_cost": draw(st.sampled_from([1, 3])),
        "holding": draw(holding),
        "wait": draw(seldom({"mean_patience": 0.5}, {"timeout": 0.5})),
        "retry": draw(retry),
        "overflow": draw(overflow) if has_spare else None,
        "sources": sources,
        "batch": None if sources else draw(seldom({"counts": [1, 3], "shares": [0.5, 0.5]})),
    }
    return bc.TrafficClass(name=name, **{key: x for key, x in keys.items() if x is not None})


def leave_one_free(state, request):
    return request.name == "a" or sum(state.calls.values()) < 2


@st.composite
def scenarios(draw):
    """Draw a scenario that has a steady state."""
    has_spare = draw(st.booleans())
    classes = [draw(traffic_classes(name, has_spare)) for name in "ab"[: draw(st.integers(1, 2))]]
    units = draw(st.sampled_from([2, 3, {"every": 2, "units": [1, 3]}]))
    amount = {"a": {"own": 1} if has_spare else 1}
    policies = [bc.Thresholds(limits=amount), bc.TrunkReservation(reserve=amount), "optimal"]
    queue = seldom({"places": 2}, {"places": 2, "order": "priority"})
    keys = {
        "capacity": {"own": units, "spare": 1} if has_spare else units,
        "start": draw(seldom("empty")),
        "policy": draw(st.sampled_from([None, None, *policies, leave_one_free])),
        "demand": draw(seldom({"period": 2, "cv": 0.5}, {"period": 2, "profiles": [[0.5, 2]]})),
        "queue": draw(queue) if any(each.wait for each in classes) else None,
    }
    given = {key: value for key, value in keys.items() if value is not None}
    return bc.LossSystem(horizon=HORIZON, classes=classes, **given)
