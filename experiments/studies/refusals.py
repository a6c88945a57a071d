"""What do retries, waiting and batches do to the tail of cost, at the same mean loss?

Twenty units serve one class for 50 holding times, and each lost request costs 1. Each kind of
traffic is offered the load at which it loses 20 requests on average, so only the spread differs.
"""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import optimize

import blockcost as bc

CAPACITY, HORIZON, MEAN_LOSS = 20, 50, 20
LEVELS = (0.999, 0.999999)
#: The keys that each kind of traffic adds to its class. Times are in mean holding times.
TRAFFIC: dict[str, dict[str, Any]] = {
    "lost at once": {},
    "retries soon": {"retry": {"probability": 0.8, "mean_delay": 0.1}},
    "retries late": {"retry": {"probability": 0.8, "mean_delay": 2}},
    "waits briefly": {"wait": {"mean_patience": 0.5}},
    "waits long": {"wait": {"mean_patience": 5}},
    "batches of 4": {"batch": {"counts": [4], "shares": [1]}},
}


def scenario(kind: str, load: float) -> bc.LossSystem:
    """Return the pool, offered `load` erlangs of one kind of traffic."""
    traffic = bc.TrafficClass(name=kind, arrival_rate=load, mean_holding=1, **TRAFFIC[kind])
    return bc.LossSystem(capacity=CAPACITY, horizon=HORIZON, classes=(traffic,))


def load_at_mean_loss(kind: str) -> float:
    """Return the load, in erlangs, at which a horizon loses `MEAN_LOSS` requests on average."""

    def excess(load: float) -> float:
        cost_rate = bc.solve(scenario(kind, load), only="blocking").cost_rate
        assert cost_rate is not None
        return cost_rate * HORIZON - MEAN_LOSS

    return float(optimize.brentq(excess, CAPACITY / 4, CAPACITY, xtol=1e-6))


def study() -> pd.DataFrame:
    """Return, for each kind of traffic, its load and the exact distribution of its cost."""
    rows = {}
    for kind in TRAFFIC:
        load = load_at_mean_loss(kind)
        cost = bc.solve(scenario(kind, load)).shadow
        assert cost is not None
        rows[kind] = {"load": load, "mean": cost.mean(), "sd": cost.std(), "cost": cost}
        rows[kind] |= {f"quantile_{level}": cost.ppf(level) for level in LEVELS}
    return pd.DataFrame.from_dict(rows, orient="index")


def figure() -> Figure:
    """Draw the study."""
    frame = study()
    picture = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = picture.subplots()
    for (kind, row), style in zip(frame.iterrows(), cycle(["-", "--", "-."])):
        losses = np.arange(row[f"quantile_{LEVELS[-1]}"] + 1)
        axes.semilogy(losses, row["cost"].sf(losses), style, label=kind)
    axes.set(title="At the same mean loss, long waits and batches add risk", ylim=(1e-6, 1.5))
    axes.set(xlabel="Requests lost in a horizon", ylabel="Chance of losing more")
    axes.legend()
    return picture


if __name__ == "__main__":
    figure().savefig("refusals.png")
