"""Checkpoints that released versions wrote resume, with all that they had done."""

import hashlib
import json

import pytest
from support import ROOT, agrees, reference

import blockcost as bc

DATA = ROOT / "tests" / "data"
LINK = reference("link")
VOICE, VIDEO = LINK.classes
VARYING = LINK.replace(
    horizon=20_000,
    demand={"period": 50, "cv": 0.2},
    classes=[
        VOICE.replace(
            arrival_rate={"every": 5, "rates": [3, 9]}, holding={"law": "lognormal", "cv": 1}
        ),
        VIDEO,
    ],
)
#: By file: the scenario and the runs. Each was made with seed 7.
STORED = {
    "format-1/checkpoint-batches": (LINK, 2_000_000),
    "format-1/checkpoint-mid-run": (LINK.replace(horizon=100_000), 1),
    "format-1/checkpoint-uniformized-mid-run": (LINK.replace(horizon=100_000), 32),
    "format-1/checkpoint-profile-mid-run": (VARYING, 3),
}


def stored(name):
    return json.loads((DATA / f"{name}.json").read_text())


def resumed(checkpoint, path, scenario, runs):
    body = json.dumps(checkpoint["body"], sort_keys=True).encode()
    path.write_text(json.dumps(checkpoint | {"sha256": hashlib.sha256(body).hexdigest()}))
    return bc.simulate(scenario, runs=runs, checkpoint=path)


def test_a_finished_checkpoint_gives_the_figures_of_its_release(tmp_path):
    checkpoint = stored("format-1/checkpoint-finished")
    found = resumed(checkpoint, tmp_path / "c", LINK.replace(horizon=2000), 64)
    assert (found.arrivals, found.shadow.mean().value) == (1_025_395, 5084.359375)
    voice = found.blocking["voice"]
    assert (voice.value, voice.low, voice.high) == pytest.approx(
        (0.08089446, 0.07967822, 0.08212462)
    )


@pytest.mark.parametrize("name", STORED)
def test_a_checkpoint_resumes_to_the_right_answer(tmp_path, name):
    scenario, runs = STORED[name]
    found = resumed(stored(name), tmp_path / "c", scenario, runs)
    assert (found.runs, found.seed) == (runs, 7)
    afresh = bc.simulate(scenario.replace(horizon=1000), runs=4000, rng=1)
    requests = afresh.arrivals / 4000 / 1000 * scenario.horizon * runs
    assert found.arrivals == pytest.approx(requests, rel=0.03 if scenario.demand else 0.005)
    for traffic, blocking in afresh.blocking.items():
        assert agrees(found.blocking[traffic], blocking.value)
    for resource, share in afresh.utilisation.items():
        assert found.utilisation[resource].value == pytest.approx(share.value, rel=0.02)


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith("mid-run")])
def test_a_run_goes_on_from_its_saved_state(tmp_path, name):
    """A cost planted in the saved state must come out in the result."""
    scenario, runs = STORED[name]
    checkpoint = stored(name)
    before = resumed(checkpoint, tmp_path / "c", scenario, runs).shadow.mean().value
    (part,) = checkpoint["body"]["ahead"].values()
    costs = part["runs"]["refused"] if checkpoint["version"] == 1 else part["cost"]
    costs["data"][0] += 1000 * runs
    after = resumed(checkpoint, tmp_path / "c", scenario, runs).shadow.mean().value
    assert after == pytest.approx(before + 1000)
