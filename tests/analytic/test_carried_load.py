import numpy as np
import pytest
from blockcost.analytic.product_form.carried_load import offered_load
from blockcost.common.errors import OutOfReach
from support import system

import blockcost as bc


def test_ten_servers_carrying_eight_erlangs():
    load, blocking = offered_load(np.array([8.0]), np.array([1]), 10)
    assert load[0] == pytest.approx(10.47365, abs=5e-6)
    assert blocking[0] == pytest.approx(0.236178, abs=5e-7)


@pytest.mark.parametrize("scale", [0.01, 1, 3])
def test_it_inverts_the_solver_for_several_sizes(scale):
    load, size = scale * np.array([6, 2, 0.5, 3]), np.array([1, 3, 5, 0])
    scenario = system(20, *((a, 1, int(b)) for a, b in zip(load, size, strict=True)))
    blocking = np.array(list(bc.solve(scenario, only="blocking").blocking.values()))
    found, found_blocking = offered_load(load * (1 - blocking), size, 20)
    assert found == pytest.approx(load, rel=1e-8)
    assert found_blocking == pytest.approx(blocking, abs=1e-9)


@pytest.mark.parametrize("carried", [9.999, 10, 12])
def test_a_saturated_resource_tells_nothing(carried):
    with pytest.raises(OutOfReach, match="nearly always full"):
        offered_load(np.array([float(carried)]), np.array([1]), 10)
