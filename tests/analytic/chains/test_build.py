"""Cut-offs, and the bound on what they leave out."""

import pytest
from blockcost.analytic.chains.build import chain_of
from blockcost.analytic.cost.shadow import ShadowSource, shadow_law
from blockcost.model.compiled import compile_scenario
from conformance.cases import with_classes, with_first
from support import reference, system

import blockcost as bc

SLOW_RETRIES = with_classes(reference("retry"), retry={"probability": 0.9, "mean_delay": 1})


def test_a_loose_cut_off_stays_within_its_bound():
    model = compile_scenario(SLOW_RETRIES)
    loose, tight = (ShadowSource(model, chance).window(None) for chance in (1e-3, 1e-15))
    assert 1e-9 < chain_of(model, 1e-3).clipped < 1e-3
    for k in range(30):
        value, error = loose.tail(k)
        assert abs(value - tight.tail(k)[0]) < error


def test_cut_offs_are_not_far_wider_than_was_asked():
    assert 1e-22 < chain_of(compile_scenario(SLOW_RETRIES), 1e-15).clipped < 1e-15


def test_a_tail_among_the_paths_left_out_widens_the_cut_offs():
    tail = shadow_law(compile_scenario(reference("retry"))).tail(110)
    assert tail.value < 1e-18
    assert tail.high - tail.low < 2e-7 * tail.value


def test_endless_kinds_of_retry_are_refused_by_name():
    retry = {"probability": 0.5, "mean_delay": 1, "backoff": 1.5}
    with pytest.raises(bc.OutOfReach, match="backoff with no max_attempts"):
        chain_of(compile_scenario(with_classes(system(2, (1, 1)), retry=retry)))


def test_a_queue_near_overload_is_a_thin_chain_that_is_solved_directly():
    scenario = with_first(system(2, (1.99, 1), (0.5, 1, 2)), wait={})
    solved = bc.solve(scenario, only="blocking")
    # All of a is served in the end, and b as far as it is admitted.
    in_use = 1.99 + 2 * 0.5 * (1 - solved.blocking["b"])
    assert solved.utilisation["capacity"] == pytest.approx(in_use / 2, rel=1e-9)
