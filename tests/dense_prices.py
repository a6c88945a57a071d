"""Prices under rate profiles and a gamma demand factor, by dense matrices and nothing of ours.

It covers one resource under trunk reservation, with one period for profiles and demand.
"""

import itertools

import numpy as np
from scipy import integrate, linalg, special


class DensePrices:
    def __init__(self, scenario, steps=64, nodes=24):
        classes, capacity = scenario.classes, scenario.capacity
        reserve = getattr(scenario.policy, "reserve", {})
        size = np.array([traffic.size for traffic in classes])
        grid = itertools.product(range(int(capacity) + 1), repeat=len(classes))
        self.states = [calls for calls in grid if size @ calls <= capacity]
        n = len(self.states)
        departures, self.after = np.zeros((n, n)), np.full((len(classes), n), -1)
        for (i, calls), (k, traffic) in itertools.product(
            enumerate(self.states), enumerate(classes)
        ):
            if size @ calls + traffic.size + reserve.get(traffic.name, 0) <= capacity:
                self.after[k, i] = self.states.index((*calls[:k], calls[k] + 1, *calls[k + 1 :]))
            if calls[k]:
                fewer = self.states.index((*calls[:k], calls[k] - 1, *calls[k + 1 :]))
                departures[i, fewer] = calls[k] / traffic.mean_holding
        admits = self.after >= 0
        every, rates = classes[0].arrival_rate.every, [c.arrival_rate.rates for c in classes]
        rates, costs = np.transpose(rates), np.array([c.blocking_cost for c in classes])
        factors, weights = np.ones(1), np.ones(1)
        if scenario.demand:
            shape = scenario.demand.cv**-2
            factors, weights = special.roots_genlaguerre(nodes, shape - 1)
            factors, weights = factors / shape, weights / weights.sum()

        def step(rate):
            """One short step, with a last column that collects the cost."""
            moves = np.zeros((n + 1, n + 1))
            moves[:n, :n] = departures
            for k, i in zip(*np.nonzero(admits), strict=True):
                moves[i, self.after[k, i]] += rate[k]
            moves -= np.diag(moves.sum(axis=1))
            moves[:n, n] = (rate * costs) @ ~admits
            return linalg.expm(moves * every / steps)

        paths = [[m for rate in rates for m in [step(f * rate)] * steps] for f in factors]
        cycle = sum(w * _product(path) for w, path in zip(weights, paths, strict=True))
        start = np.linalg.solve(np.eye(n) - cycle[:n, :n].T + 1, np.ones(n))
        self.values = np.linalg.solve(np.eye(n) - cycle[:n, :n] + start, cycle[:n, n])
        self.cost_rate = start @ cycle[:n, n] / (every * len(rates))

        paid, admitted = np.zeros((2, len(rates) * steps + 1, len(classes)))
        for factor, weight, path in zip(factors, weights, paths, strict=True):
            forward = itertools.accumulate(path, np.matmul, initial=np.append(start, 0))
            backward = itertools.accumulate(
                path[::-1], lambda v, m: m @ v, initial=np.append(self.values, 1)
            )
            for t, (p, v) in enumerate(zip(forward, list(backward)[::-1], strict=True)):
                paid[t] += weight * factor * (admits * (v[self.after] - v[:n])) @ p[:n]
                admitted[t] += weight * factor * admits @ p[:n]
        paid, admitted = (
            np.array(
                [
                    integrate.simpson(each[s * steps : (s + 1) * steps + 1], axis=0) * rate / steps
                    for s, rate in enumerate(rates)
                ]
            )
            for each in (paid, admitted)
        )
        self.by_slot, self.mean = paid / admitted, paid.sum(axis=0) / admitted.sum(axis=0)
        self.revenue_rate = paid.sum() / len(rates)

    def at_time_0(self, calls):
        i = self.states.index(calls)
        return [None if j < 0 else self.values[j] - self.values[i] for j in self.after[:, i]]


def _product(matrices):
    return list(itertools.accumulate(matrices, np.matmul))[-1]
