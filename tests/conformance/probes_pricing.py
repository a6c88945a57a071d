"""Probes of the methods behind `prices` and `optimize`."""

import numpy as np
from blockcost.analytic.chains.howard import HOWARD, solve_howard
from blockcost.analytic.chains.policy_table import state_space
from blockcost.analytic.pricing import tariffs
from blockcost.analytic.pricing.chain_prices import CHAIN_PRICES, chain_prices
from blockcost.analytic.pricing.reservation import BEST_RESERVATION
from blockcost.experiments.pricing import rule_costs
from blockcost.experiments.pricing.best_rule import best_rules
from blockcost.experiments.pricing.effort import Effort
from blockcost.experiments.pricing.simulated import SIMULATED_PRICES, SimulatedPrices
from blockcost.model.cycles import mean_rates
from blockcost.sim.execution.executors import InPlace
from blockcost.sim.long_runs import LONG_RUNS
from conformance.probing import probe

_EFFORT = Effort(seed=1, workers=1, seconds=0.02, may_stop_early=False)


@probe(HOWARD)
def howards_equation(case):
    return {"cost rate": solve_howard(state_space(case.model)).cost_rate}


@probe(CHAIN_PRICES, tariffs.SIMPLIFIED_TARIFF)
def prices_over_time(case):
    return {"cost rate": chain_prices(case.model).cost_rate}


@probe(tariffs.MEAN_REVENUE)
def mean_revenue(case):
    """If each admitted request pays its blocking cost, the rest of what is offered is lost."""
    model, space = case.model, state_space(case.model)
    paid = tariffs.expected_revenue(space, np.tile(model.blocking_cost, (len(space), 1)))
    return {"mean": float(mean_rates(model) @ model.blocking_cost) * model.horizon - paid}


@probe(SIMULATED_PRICES, LONG_RUNS)
def simulated_prices(case):
    return {"cost rate": SimulatedPrices(case.model, _EFFORT).cost_rate}


def figures_of(measured):
    blocking = {f"blocking of {name}": share for name, share in measured.blocking.items()}
    return {"cost rate": measured.cost_rate, **blocking}


@probe(BEST_RESERVATION)
def policy_iteration(case):
    return figures_of(best_rules(case.scenario, case.model, _EFFORT).measured["baseline"])


@probe(rule_costs.EXACT_SEARCH)
def exact_search(case):
    return figures_of(rule_costs.measure_exactly({"rule": case.model})["rule"])


@probe(rule_costs.SIMULATED_SEARCH)
def simulated_search(case):
    costs = rule_costs.SimulatedCosts(case.model, _EFFORT, InPlace())
    return figures_of(costs.measure({"rule": case.model})["rule"])
