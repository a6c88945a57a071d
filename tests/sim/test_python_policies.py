import pytest
from support import EXPECTED, agrees, reference, system

import blockcost as bc


def keep_two_free(state, traffic):
    return traffic.name == "video" or state.free - traffic.size >= 2


class EveryOther:
    def __init__(self):
        self.asked = 0

    def __call__(self, state, traffic):
        self.asked += 1
        return self.asked % 2 == 1


def test_a_function_gives_the_answer_of_the_same_built_in_rule():
    scenario = reference("link").replace(policy=keep_two_free)
    result = bc.run(scenario, rng=1)
    assert result.exact.states == 82
    assert result.exact.shadow.std() == pytest.approx(EXPECTED["reservation"]["shadow"]["sd"])
    assert (result.simulated.engine, result.comparison["shadow"].verdict) == ("compiled", "agrees")


def test_a_policy_cannot_admit_beyond_capacity():
    found = bc.solve(reference("link").replace(policy=lambda state, traffic: True))
    assert found.blocking == pytest.approx(EXPECTED["link"]["blocking"])


def test_a_policy_sees_named_resources_in_their_own_units():
    class Watcher:
        stateful = False

        def __call__(self, state, traffic):
            return (state.calls["a"], state.used["x"], state.free["x"]) != (3, 0.3, 0.7)

    assert bc.solve(system({"x": 1}, (1, 1, {"x": 0.1}), policy=Watcher())).states == 4


def test_a_policy_that_reads_the_clock_runs_on_simpy_and_says_so():
    scenario = system(100, (4, 1), horizon=3, start="empty", policy=lambda state, _: state.time < 1)
    result = bc.run(scenario, runs=600, rng=1)
    assert result.simulated.engine == "simpy"
    assert agrees(result.simulated.shadow.mean(), 8)
    assert result.exact.blocking is None
    assert any("reads the clock" in warning for warning in result.warnings)
    with pytest.raises(bc.InputError, match="SimPy"):
        bc.simulate(scenario, engine="compiled")


def test_a_policy_with_a_memory_starts_each_run_afresh():
    policy = EveryOther()
    result = bc.simulate(
        system(100, (3, 1), start="empty", policy=policy), runs=200, rng=1, samples=True
    )
    assert any("memory" in warning for warning in result.warnings)
    assert (result.samples["refused_a"] == result.samples["offered_a"] // 2).all()
    assert policy.asked == 0


@pytest.mark.parametrize("engine", ["auto", "simpy"])
@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (lambda s, c: 1 / 0, "raised ZeroDivisionError"),
        (lambda s, c: "yes", "returned 'yes'"),
        (lambda s: True, "TypeError"),
    ],
)
def test_a_broken_policy_is_named(policy, words, engine):
    with pytest.raises(bc.InputError, match=words):
        bc.simulate(reference("link-empty").replace(policy=policy), runs=2, engine=engine)
