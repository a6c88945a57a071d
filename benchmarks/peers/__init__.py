"""Each peer's model, written as its own users would. Each returns run costs and requests."""

from dataclasses import dataclass

import numpy as np
from blockcost.analytic.chains.policy_table import state_space
from blockcost.model.compiled import compile_scenario


@dataclass(frozen=True)
class Plain:
    """A scenario that starts empty, as plain arrays with a row for each class."""

    horizon: float
    every: float  #: the length of a slot
    rates: np.ndarray  #: by slot
    holding: np.ndarray
    sigma: np.ndarray  #: of a lognormal holding time; otherwise 0
    values: np.ndarray  #: recorded holding times; no columns if there are none
    cost: np.ndarray
    size: np.ndarray  #: by resource
    occupancy_limit: np.ndarray  #: by resource, the most in use at which a class is admitted
    stride: np.ndarray  #: zeros, unless `table` holds the admitted classes as bits at q @ stride
    table: np.ndarray
    places: int  #: in the queue of a single class
    patience: float

    @classmethod
    def of(cls, scenario):
        model = compile_scenario(scenario)
        stride, table = np.zeros_like(model.call_limit), np.zeros(1, dtype=np.int64)
        if model.rule:
            space = state_space(model)
            extent = space.calls.max(axis=0) + 1
            stride, table = np.cumprod(extent) // extent, np.zeros(extent.prod(), dtype=np.int64)
            table[space.calls @ stride] = space.admits @ (1 << np.arange(len(stride)))
        pairs = zip(model.profiles, model.arrival_rate, strict=True)
        rates = [profile.rates if profile else [rate] for profile, rate in pairs]
        values = np.array([(each and each.values) or [] for each in model.holding])
        if values.size:
            values *= (model.mean_holding / values.mean(axis=1))[:, None]
        cv = np.array([(each and each.cv) or 0.0 for each in model.holding])
        return cls(
            horizon=model.horizon,
            every=next((each.every for each in model.profiles if each), model.horizon),
            rates=np.array(np.broadcast_arrays(*rates)),
            holding=model.mean_holding,
            sigma=np.sqrt(np.log1p(cv**2)),
            values=values,
            cost=model.blocking_cost,
            size=model.size,
            occupancy_limit=model.occupancy_limit,
            stride=stride,
            table=table,
            places=model.queue.places or 0,
            patience=model.wait[0].mean_patience if model.wait[0] else np.inf,
        )

    @property
    def is_papers_model_link(self):
        """Whether it has one resource, constant rates and exponential holding times."""
        is_exponential = not self.values.size and not self.sigma.any()
        return is_exponential and self.rates.shape[1] == self.size.shape[1] == 1

    @property
    def link_columns(self):
        """The rate, holding time, cost, size, occupancy limit and stride of such a link."""
        columns = (self.rates, self.holding, self.cost, self.size, self.occupancy_limit)
        return [column.ravel() for column in (*columns, self.stride)]
