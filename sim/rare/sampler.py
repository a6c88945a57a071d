"""The guided sampler, as `plan` calls it."""

from concurrent.futures import Executor

from ...model.compiled import Model
from .guided.sampler import GuidedSampler
from .guided.sampler import seconds_per_run as seconds_per_run
from .populations import Populations
from .weighted import WeightedTail


class RareSampler:
    def __init__(self, model: Model, cost: str, seed: int) -> None:
        self._sampler, self._seed = GuidedSampler(model, cost, seed), seed
        self.particles = self._sampler.particles

    def glimpse(self, aim: float, count: int, pool: Executor, window: int) -> WeightedTail:
        design = self._sampler.design_for_cost(aim)
        return Populations(design, self._seed, pool, window).exactly(count)
