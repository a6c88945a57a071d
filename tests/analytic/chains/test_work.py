"""The limits on predicted work."""

import pytest
from blockcost.analytic.chains.work import Budget, check_work, limited_to
from blockcost.common.errors import OutOfReach


def test_a_lowered_limit_holds_only_within_its_block():
    with limited_to(1):
        check_work(0.9, "solving")
        with pytest.raises(OutOfReach, match="solving would take longer than simulating"):
            check_work(1.1, "solving")
    check_work(1.1, "solving")


def test_a_lowered_limit_ends_with_a_refusal():
    with pytest.raises(OutOfReach), limited_to(1):
        check_work(2, "solving")
    check_work(2, "solving")


def test_a_solver_may_take_twice_the_limit():
    budget = Budget()
    with limited_to(1):
        budget.spend(1.9)
        with pytest.raises(OutOfReach, match="settles too slowly"):
            budget.spend(0.2)
