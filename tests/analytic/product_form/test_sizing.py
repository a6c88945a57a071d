import math

import numpy as np
import pytest
from blockcost.analytic.product_form.sizing import EveryCapacity, servers_alone
from erlang import erlang_servers
from support import system

import blockcost as bc


def test_one_recursion_gives_every_capacity():
    scenario = system(5, (0.05, 1, 1, 3), (2, 1, 5, 7), (1, 1, 0))
    pool = EveryCapacity(np.array([0.05, 2, 1]), np.array([1, 5, 0]), 30)
    solved = [bc.solve(scenario.replace(capacity=c), only="blocking") for c in range(31)]
    blocking = np.array([list(each.blocking.values()) for each in solved])
    assert pool.blocking(np.arange(31)) == pytest.approx(blocking, rel=1e-10)
    assert list(pool.meets(np.array([0.01, math.inf, 0.1]))) == list(blocking[:, 0] <= 0.01)
    assert pool.lost(np.array([0.15, 14, 1])) == pytest.approx([x.cost_rate for x in solved])


@pytest.mark.parametrize(("load", "limit"), [(1e-3, 0.5), (5, 0.9), (10, 0.02), (300, 1e-25)])
def test_servers_alone_inverts_erlangs_formula(load, limit):
    assert servers_alone(load, limit) == erlang_servers(load, limit)
