"""Probes of the engines and the starts."""

from dataclasses import replace

import numpy as np
from blockcost.sim import simulate, start, summary
from blockcost.sim.engines.event.engine import EVENT_DRIVEN
from blockcost.sim.engines.every_capacity import ONE_PASS, AllCapacities, EveryCapacityEngine
from blockcost.sim.engines.first_come import FIRST_COME
from blockcost.sim.engines.lookahead.engine import LOOK_AHEAD
from blockcost.sim.engines.simpy_engine import SIMPY
from blockcost.sim.engines.uniformized import UNIFORMIZED
from blockcost.stats.estimates import mean_estimate
from conformance.probing import probe

_RUNS = 4000


def on_engine(case, name):
    simulator = simulate.Simulator(case.model, "simpy" if name == "SimPy" else "auto")
    simulator.use(name)
    return simulator.run(100 if name == "SimPy" else _RUNS, 2, workers=1)


def cost_figures(case, done):
    law = done.laws["shadow"]
    return {"mean": law.mean(), "sd": law.std(), "chance above high_cost": law.sf(case.high_cost)}


@probe(SIMPY, start.BY_WARM_UP)
def simpy_engine(case):
    return {"mean": on_engine(case, "SimPy").laws["shadow"].mean()}


@probe(EVENT_DRIVEN, simulate.POLICY_TABLE)
def event_driven_engine(case):
    figures = cost_figures(case, on_engine(case, "event-driven"))
    long_run = on_engine(case.stationary, "event-driven")
    return figures | {f"blocking of {name}": long_run.blocking(j) for j, name in enumerate("ab")}


@probe(UNIFORMIZED)
def uniformized_engine(case):
    return cost_figures(case, on_engine(case, "uniformized"))


@probe(LOOK_AHEAD)
def look_ahead_engine(case):
    return cost_figures(case, on_engine(case, "look-ahead"))


@probe(FIRST_COME)
def first_come_engine(case):
    return cost_figures(case, on_engine(case, "first-come"))


@probe(ONE_PASS)
def every_capacity(case):
    """It simulates a larger pool, and must find the cost at the case's own capacity."""
    model = case.one_size.model
    larger = replace(model, capacity=model.capacity + 3)
    simulator = simulate.Simulator(larger, own_engine=EveryCapacityEngine.for_model(larger))
    found = AllCapacities(simulator.run(_RUNS, 2, workers=1))
    return {"mean of one size": found.cost(int(model.capacity[0]))}


@probe(summary.SIMPLIFIED_COST)
def simplified_cost(case):
    return {"simplified mean": on_engine(case, "event-driven").laws["simplified"].mean()}


def _exact_start(method):
    def in_progress(case):
        model = replace(case.model, start=None)
        build = dict(start.exact_starts(model, few_states=0))[method]
        calls = build().draw(np.random.default_rng(2), _RUNS).sum(axis=0)
        error = calls.std(ddof=1) / np.sqrt(_RUNS)
        return {"in progress at time 0": mean_estimate(calls.mean(), error, _RUNS)}

    return in_progress


for each in (start.BY_OCCUPANCY, start.BY_PRODUCT_FORM, start.BY_BALANCE, start.BY_REJECTION):
    probe(each)(_exact_start(each))
