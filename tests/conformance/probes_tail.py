"""Probes of the methods behind `tail`."""

import math
from dataclasses import replace

from blockcost.common.lattice import steps_within
from blockcost.experiments.tails.rare import CHERNOFF, log_bound
from blockcost.sim.execution.executors import InPlace
from blockcost.sim.rare.guided.sampler import GUIDED, GuidedSampler
from blockcost.sim.rare.populations import Populations
from blockcost.sim.rare.subset.sampler import SUBSET, SubsetSampler
from conformance.probing import at_most, probe


def threshold_of(case):
    return float(steps_within(case.high_cost, case.model.cost_step))


def sampled(case, design, populations):
    tail = Populations(design, 2, InPlace(), 1).exactly(populations)
    return {"chance above high_cost": tail.sf(threshold_of(case))}


@probe(GUIDED)
def guided_sampler(case):
    design = GuidedSampler(case.model, "shadow", seed=2).design_for_cost(threshold_of(case))
    return sampled(case, replace(design, runs=100), 12)


@probe(SUBSET)
def subset_simulation(case):
    """Aim further out, so that most runs above `high_cost` come from the chains' moves."""
    sampler = SubsetSampler(case.model, "shadow", seed=2, seconds=0.05)
    return sampled(case, sampler.design_for_chance(0.02, math.inf), 20)


@probe(CHERNOFF)
def chernoffs_bound(case):
    return {"chance above high_cost": at_most(math.exp(log_bound(case.model, threshold_of(case))))}
