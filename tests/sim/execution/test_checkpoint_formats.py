"""Checkpoints that released versions wrote resume, with all that they had done."""

import hashlib
import json
import math

import pytest
from blockcost.common import feedback
from blockcost.sim.execution import job
from meddler import Meddler, interrupt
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
#: Both have requests waiting at the moment of the checkpoint, and the second has retries too.
QUEUE = bc.LossSystem(
    capacity={"every": 5, "units": [3, 5]},
    horizon=5000,
    queue={"places": 6},
    classes=[VOICE.replace(wait={"mean_patience": 2})],
)
REDIALS = QUEUE.replace(
    classes=[QUEUE.classes[0].replace(retry={"probability": 0.5, "mean_delay": 2})]
)
#: By file: the scenario and the runs. Each was made with seed 7.
STORED = {
    "format-1/checkpoint-batches": (LINK, 2_000_000),
    "format-1/checkpoint-mid-run": (LINK.replace(horizon=100_000), 1),
    "format-1/checkpoint-uniformized-mid-run": (LINK.replace(horizon=100_000), 32),
    "format-1/checkpoint-profile-mid-run": (VARYING, 3),
    "format-2/checkpoint-uniformized-mid-run": (LINK.replace(horizon=5000), 32),
    "format-2/checkpoint-look-ahead-mid-run": (VARYING, 3),
    "format-2/checkpoint-first-come-mid-run": (QUEUE, 2),
    "format-2/checkpoint-event-driven-mid-run": (REDIALS, 2),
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
    thousands = scenario.horizon * runs / 1000
    afresh = bc.simulate(scenario.replace(horizon=1000), runs=min(20 * thousands, 4000), rng=1)
    requests = afresh.arrivals / afresh.runs * thousands
    spread = 0.03 if scenario.demand else max(4 / math.sqrt(requests), 0.005)
    assert found.arrivals == pytest.approx(requests, rel=spread)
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


@pytest.mark.parametrize("name", [name for name in STORED if name.startswith("format-2")])
def test_each_kernel_gives_the_same_bits_after_a_resume_on_more_workers(
    tmp_path, monkeypatch, name
):
    monkeypatch.setattr(job, "_SEGMENT_SECONDS", 2e-4)
    scenario, runs = STORED[name]
    arguments, path = {"runs": runs, "rng": 7}, tmp_path / "c"
    with feedback.listening(Meddler(interrupt, at=0.1)), pytest.raises(KeyboardInterrupt):
        bc.simulate(scenario, checkpoint=path, workers=1, **arguments)
    body = json.loads(path.read_text())["body"]
    assert body["plan"]["kernel"] in name
    assert (
        body["ahead"]["0"]["memory"].keys() == stored(name)["body"]["ahead"]["0"]["memory"].keys()
    )
    found = bc.simulate(scenario, checkpoint=path, workers=2, **arguments)
    assert found.to_dict() == bc.simulate(scenario, workers=1, **arguments).to_dict()
