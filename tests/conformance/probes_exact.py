"""Probes of the exact solvers, their shortcuts and their bounds."""

import math
from dataclasses import replace

import numpy as np
from blockcost.analytic import bounds
from blockcost.analytic.chains import build, counting, decompose, states
from blockcost.analytic.chains.transient import over_horizon
from blockcost.analytic.cost import blocking, moments, shadow, simplified
from blockcost.analytic.product_form import occupancy
from blockcost.common.errors import OutOfReach
from blockcost.model.compiled import compile_scenario
from conformance.cases import with_classes
from conformance.probing import probe

import blockcost as bc


@probe(build.MARKOV_CHAIN, blocking.INSENSITIVITY, states.MERGING)
def long_run(case):
    found = blocking.long_run(case.model)
    by_class = dict(zip(("blocking of a", "blocking of b"), found.blocking.tolist(), strict=True))
    return by_class | {"cost rate": found.cost_rate}


@probe(occupancy.KAUFMAN_ROBERTS)
def recursion(case):
    chances = occupancy.occupancy(case.model).probability
    return {"blocking of a": chances[-1], "blocking of b": chances[-2:].sum()}


@probe(states.LOSS_CHAIN)
def loss_chain(case):
    chain = build.state_space(case.model).chain
    return {"mean": over_horizon(chain)[0].mean * chain.cost_step}


@probe(moments.MOMENT_EQUATIONS)
def mean_and_sd(case):
    mean, variance = moments.shadow_moments(case.model)
    return {"mean": mean, "sd": math.sqrt(variance)}


@probe(shadow.SHADOW_DISTRIBUTION)
def distribution(case):
    law = shadow.shadow_law(case.model)
    costs, mass = law.masses()
    return {"mean": costs @ mass, "chance above high_cost": law.sf(case.high_cost)}


@probe(simplified.SIMPLIFIED_COST, simplified.FROM_CHAIN, simplified.FROM_PRODUCT_FORM)
def simplified_cost(case):
    return {"simplified mean": simplified.simplified_law(case.model).mean()}


@probe(decompose.DECOMPOSITION)
def parts_apart(case):
    shares = np.zeros(2)
    for members, part in decompose.independent_parts(case.model):
        shares[members] = blocking.long_run(part).blocking
    return {"blocking of a": shares[0], "blocking of b": shares[1]}


@probe(counting.COUNTING)
def most_in_progress(case):
    """SimPy counts no states, so the count is held to a listing, whose states bound its figure."""
    model = replace(case.model, start=None)
    space = build.state_space(model, merge=False)
    assert counting.count_states(model) == len(space)
    return {"in progress at time 0": _at_most(space.calls.sum(axis=1).max())}


@probe(bounds.CHERNOFF)
def ceiling_on_requests(case):
    """A count that exceeds x with a chance of at most e^−n has a mean below x, near enough."""
    assert not bounds.never_refuses(case.model, np.ones(2, dtype=bool))
    return {"in progress at time 0": _at_most(bounds.held_ceiling(case.model, np.ones(2), -5))}


@probe(bounds.NO_COSTS)
def no_costs(case):
    if not bounds.never_costs(compile_scenario(with_classes(case.scenario, blocking_cost=0))):
        raise OutOfReach("no bound applies")
    assert not bounds.never_costs(case.model)
    return {"mean": bc.Estimate(0, 0, math.inf)}


def _at_most(highest):
    return bc.Estimate(float(highest), -math.inf, float(highest))
