"""`run` where only one of its two halves has an answer."""

import pytest
from erlang import erlang_b
from support import reference, system

import blockcost as bc


def test_what_is_simulated_instead_is_no_warning():
    link = reference("link")
    scenario = link.replace(
        classes=[each.replace(holding="deterministic") for each in link.classes]
    )
    found = bc.run(scenario, runs=20_000, rng=1, workers=1)
    assert found.warnings == ()
    assert found.exact.shadow is None
    assert "general holding times" in found.exact.warnings[0]
    assert "There is no exact cost distribution" in " ".join(str(found).split())


def test_a_run_too_long_to_simulate_gives_the_exact_figures_and_says_what_it_would_take():
    found = bc.run(system(150, ({"every": 1e7, "rates": [80, 120]}, 1), horizon=2e7))
    lost = 1e7 * (80 * erlang_b(80, 150) + 120 * erlang_b(120, 150))
    assert found.simulated is None
    assert found.exact.shadow.mean() == pytest.approx(lost, rel=1e-5)
    (warning,) = found.warnings
    assert "one run has 2,000,000,000 requests and takes about" in warning
