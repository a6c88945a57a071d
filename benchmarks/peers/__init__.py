"""Each peer's model, written as its own users would. Each returns run costs and calls offered."""

from dataclasses import dataclass

import numpy as np
from blockcost.analytic.chains.policy_table import state_space
from blockcost.model.compiled import compile_scenario


@dataclass(frozen=True)
class Plain:
    """A one-resource scenario that starts empty, as plain arrays."""

    horizon: float
    rate: np.ndarray
    holding: np.ndarray
    cost: np.ndarray
    size: np.ndarray
    occupancy_limit: np.ndarray  #: the most in use at which a class is admitted
    stride: np.ndarray  #: zeros, unless `table` holds the admitted classes as bits at q @ stride
    table: np.ndarray

    @classmethod
    def of(cls, scenario):
        model = compile_scenario(scenario)
        stride, table = np.zeros_like(model.call_limit), np.zeros(1, dtype=np.int64)
        if model.rule:
            space = state_space(model)
            extent = space.calls.max(axis=0) + 1
            stride, table = np.cumprod(extent) // extent, np.zeros(extent.prod(), dtype=np.int64)
            table[space.calls @ stride] = space.admits @ (1 << np.arange(len(stride)))
        rates = (model.arrival_rate, model.mean_holding, model.blocking_cost)
        return cls(
            model.horizon, *rates, model.size.ravel(), model.occupancy_limit.ravel(), stride, table
        )
