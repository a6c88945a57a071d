"""P(cost > x) in plain SciPy, for one resource that is shared completely and starts empty.

It uses nothing of blockcost, so that it can be timed as a whole command: scipy_tail.py FILE X.
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
from scipy import sparse, stats


def chance_above(file, above):
    """Uniformization over (state, cost), dropping the mass that passes the threshold."""
    scenario = tomllib.loads(Path(file).read_text(encoding="utf-8"))
    capacity, keys = scenario["capacity"], ("arrival_rate", "mean_holding", "size", "blocking_cost")
    arrival, holding, size, cost = (np.array([c[k] for c in scenario["classes"]]) for k in keys)
    grid = np.indices(capacity // size + 1).reshape(len(size), -1).T
    states = grid[grid @ size <= capacity]
    index = np.zeros(capacity // size + 1, dtype=int)
    index[tuple(states.T)] = np.arange(len(states))
    admits = (states @ size)[:, None] + size <= capacity

    moves = sparse.csr_array((len(states), len(states)))
    for j, one_more in enumerate(np.eye(len(size), dtype=int)):
        below = np.flatnonzero(admits[:, j])
        over = index[tuple((states[below] + one_more).T)]
        moves += sparse.csr_array((np.full(len(below), arrival[j]), (below, over)), moves.shape)
        moves += sparse.csr_array((states[over, j] / holding[j], (over, below)), moves.shape)
    refusals = ~admits * arrival
    leaving = moves.sum(axis=1) + refusals.sum(axis=1)
    rate = leaving.max()
    step = (moves.T / rate + sparse.diags_array(1 - leaving / rate)).tocsr()

    joint, within = np.zeros((len(states), above + 1)), 0.0
    joint[0, 0] = 1
    ticks = stats.poisson(rate * scenario["horizon"])
    for weight in ticks.pmf(np.arange(int(ticks.isf(1e-14)))):
        within += weight * joint.sum()
        following = step @ joint
        for j, charge in enumerate(cost):
            rows = np.flatnonzero(refusals[:, j])
            following[rows, charge:] += refusals[rows, j, None] / rate * joint[rows, :-charge]
        joint = following
    return float(1 - within)


if __name__ == "__main__":
    print(chance_above(sys.argv[1], int(sys.argv[2])))
