"""Laws of prices and bills, and the mean revenue, against direct sums."""

import numpy as np
import pytest
from blockcost.analytic.chains.howard import solve_howard
from blockcost.analytic.chains.policy_table import state_space
from blockcost.analytic.pricing.bills import MOST_REQUESTS, bill_distribution, price_distribution
from blockcost.analytic.pricing.tariffs import (
    expected_revenue,
    price_error,
    revenue_rate,
    simplified_tariff,
)
from blockcost.model.compiled import compile_scenario
from scipy import stats
from support import reference, system


def law(prices, weights):
    return price_distribution(np.array(prices, dtype=float), np.array(weights, dtype=float))


def test_one_call_s_law_leaves_out_refusals():
    one = law([2, -1, np.nan, 0, 2], [1, 1, 9, 1, 1])
    assert (one.mean(), one.p_zero, one.cdf(0), one.sf(0)) == (0.75, 0.25, 0.5, 0.5)
    assert [one.ppf(level) for level in (0.25, 0.26, 0.5, 0.51)] == [-1, 0, 0, 2]
    assert one.shortfall(0.25) == pytest.approx(4 / 3)
    assert law([np.nan], [1]) is None


@pytest.mark.parametrize("count", [2, 40, 5_000, MOST_REQUESTS])
def test_a_bill_of_two_prices_is_binomial(count):
    low, high = -np.pi, np.e
    bill = bill_distribution([(law([low, high], [0.7, 0.3]), count)])
    dear = stats.binom(count, 0.3)
    assert bill.mean() == pytest.approx(count * low + (high - low) * dear.mean())
    assert bill.std() == pytest.approx((high - low) * dear.std())
    for level in (0.01, 0.6, 0.999):
        exact = count * low + (high - low) * dear.ppf(level)
        assert abs(bill.ppf(level) - exact) <= 3 * np.sqrt(count) * bill.resolution
        assert abs(bill.ppf(level) - exact) <= 0.02 * bill.std()


def test_classes_add_independently():
    first, second = law([0, 1], [1, 3]), law([-0.5, 0, 2], [1, 2, 1])
    bill = bill_distribution([(first, 2), (second, 1)])
    assert bill.p_zero == 1 / 32
    assert [bill.cdf(-0.25), bill.sf(3.5)] == pytest.approx([1 / 64, 9 / 64])


def test_a_fixed_price_gives_a_fixed_bill():
    assert bill_distribution([(law([0.3], [1]), 10)]).ppf(0.99) == pytest.approx(3)


def test_simplified_tariff_earns_what_the_shadow_prices_do():
    exact = solve_howard(state_space(compile_scenario(reference("link"))))
    simplified = simplified_tariff(exact)
    assert revenue_rate(exact.space, simplified) == pytest.approx(5.3686418826)
    assert price_error(simplified, exact) == pytest.approx(1.16, abs=0.005)
    # With 17 units in use, one more voice call shuts out video: 2 calls per unit time, at 4 each.
    assert simplified_tariff(exact, tau=0.5)[exact.space.index(np.array([17, 0])), 0] == 4


@pytest.mark.parametrize("horizon", [0.3, 500])
def test_mean_revenue_of_one_server_from_empty(horizon):
    space = state_space(compile_scenario(system(1, (2, 1), horizon=horizon, start="empty")))
    time_idle = horizon / 3 + 2 / 9 * (1 - np.exp(-3 * horizon))
    assert expected_revenue(space, np.full((2, 1), 5.0)) == pytest.approx(5 * 2 * time_idle)
