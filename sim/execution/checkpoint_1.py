"""The migration of a checkpoint's body from format 1 to format 2."""

from typing import Any

import numpy as np

from ...common.arrays import Floats
from ...model.compiled import Model
from ..start import Start
from .job import TaskPlan

_Json = dict[str, Any]
#: Format 1 put every cost of this many steps or more in a bin.
_FIRST_BINNED = 2**18


def upgraded(body: _Json, model: Model, start: Start) -> _Json:
    """Return the body in format 2, with every finished run and segment kept."""
    cuts = body["cuts"]
    plans = [
        TaskPlan(cuts["kernel"], warm_up, cuts["batch_runs"], cuts["legs"], cuts["losses_by_leg"])
        for warm_up in (start.warm_up, *_possible_warm_ups(model))
    ]
    plan = min(plans, key=lambda plan: _misfit(plan, model, list(body["ahead"].values())))
    return {key: body[key] for key in ("request", "seed", "runs", "batches")} | {
        "plan": vars(plan),
        "summary": body["summary"] and _batch(body["summary"], model, plan),
        "ahead": {batch: _batch(part, model, plan) for batch, part in body["ahead"].items()},
    }


def _possible_warm_ups(model: Model) -> list[float]:
    """Format 1 did not store its warm-up, which was none, or 12 or 24 times a memory."""
    if model.start is not None or model.demand or any(model.holding):
        return []
    present = (model.arrival_rate > 0) & ~model.never_admitted
    memory = float(model.mean_holding.max(where=present, initial=0.0))
    return [0.0, 12 * memory, 24 * memory]


def _misfit(plan: TaskPlan, model: Model, parts: list[_Json]) -> float:
    """Compare the arrivals that a plan expects by now with those that the runs did expect."""
    misfit = 0.0
    for part in (part for part in parts if "legs_done" in part):
        reached = max(plan.boundary(part["legs_done"], model.horizon), 0)
        pairs = zip(model.profiles, model.arrival_rate, strict=True)
        expected = sum(p.expected_arrivals(reached) if p else rate * reached for p, rate in pairs)
        misfit += abs(expected - _array(part["runs"]["exposure"])[:, 0].sum()) / (expected or 1)
    return round(misfit, 11)  # Plans that differ only by rounding tie, and the first is kept.


def _batch(part: _Json, model: Model, plan: TaskPlan) -> _Json:
    if "legs_done" not in part:
        tally = {
            "lost": _lost(part["losses"]),
            "usage": _per_time(part["usage"], model.horizon),
            "cost": _per_time([part["shadow"]["moments"]], model.horizon),
        }
        return {cost: _sample(part[cost]) for cost in ("shadow", "simplified")} | {"tally": tally}

    runs, tally = part["runs"], {}
    cost = model.cost_steps @ _array(runs["refused"])
    usage = model.size.T @ _array(runs["busy"])
    if plan.by_segment and (reached := plan.boundary(part["legs_done"], model.horizon)) > 0:
        tally = {
            "lost": _lost(part["losses"]),
            "usage": _per_time(list(map(_moments, usage)), reached),
            "cost": _per_time([_moments(cost)], reached),
        }
    counts = {"requests": _array(runs["offered"]), "lost": _array(runs["refused"]), "usage": usage}
    memory = {}
    if len(saved := _array(runs["memory"])):
        ends, classes = saved[3:].reshape(2, -1)
        memory = {
            "demand": _stored(saved[:3]),
            "call_ends": _stored(ends),
            "call_routes": _stored(classes.astype(np.int64)),
        }
    return {
        "segments_done": part["legs_done"],
        "tally": tally,
        "calls": runs["calls"],
        "cost": _stored(cost),
        "exposure": runs["exposure"],
        "counts": {name: _stored(values) for name, values in counts.items()},
        "memory": memory,
    }


def _sample(sample: _Json) -> _Json:
    return sample | {"is_binned": max(sample["values"]["data"]) >= _FIRST_BINNED}


def _lost(losses: _Json) -> _Json:
    sums, products = _array(losses["counts"]), _array(losses["products"])
    return {"pieces": losses["pieces"], "sums": sums, "products": products}


def _moments(values: Floats) -> _Json:
    return {"count": len(values), "mean": values.mean(), "m2": values.var() * len(values)}


def _per_time(rows: list[_Json], time: float) -> _Json:
    """Turn the moments of each row's total over runs of one length into a ratio to time."""
    runs = rows[0]["count"]
    mean, m2 = (np.array([row[key] for row in rows]) for key in ("mean", "m2"))
    times = np.full(len(rows), time)
    sums = [runs * times, runs * mean]
    products = [runs * times**2, runs * times * mean, m2 + runs * mean**2]
    return {"pieces": runs, "sums": sums, "products": products}


def _array(stored: _Json) -> Floats:
    return np.array(stored["data"], dtype=float).reshape(stored["shape"])


def _stored(array: Any) -> _Json:
    return {"type": array.dtype.name, "shape": array.shape, "data": array.ravel().tolist()}
