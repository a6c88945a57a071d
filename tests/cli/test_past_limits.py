"""Absurd sizes get an answer or a refusal, in a process with 2 GB of memory and a time limit."""

import json
import subprocess
import sys

import pytest
from support import REFERENCE, cli

pytest.importorskip("resource")

LINK = (REFERENCE / "link.toml").read_text()
CLASS = '[[classes]]\nname = "c{}"\narrival_rate = 1\nmean_holding = 1\n'
SCENARIOS = {
    "capacity": LINK.replace("capacity = 20", "capacity = 1e12"),
    "horizon": LINK.replace("horizon = 10", "horizon = 1e15"),
    "costs": LINK.replace("cost = 4", "cost = 1e-9"),
    "load": LINK.replace("capacity = 20", "capacity = 1e12").replace("rate = 6", "rate = 1e12"),
    "classes": "capacity = 1\nhorizon = 1\n" + "".join(map(CLASS.format, range(2001))),
}
SCENARIOS["all"] = SCENARIOS["costs"].replace("= 20", "= 1e12").replace("= 10", "= 1e15")
COMMANDS = [
    ["solve"],
    ["run", "--runs", "1000"],
    ["tail", "--above", "30"],
    ["prices"],
    ["optimize"],
    ["plan", "--max-blocking", "0.01"],
    ["markup", "--runs", "1000"],
]
#: Of the 42 cases just these are refused, each with words that say why.
REFUSALS = {
    **dict.fromkeys(["horizon run", "horizon tail", "horizon markup"], "8e+15 arrivals"),
    **dict.fromkeys(["all run", "all markup"], "8e+15 arrivals"),
    **dict.fromkeys(["load run", "load tail", "load plan", "load markup"], "e+13 arrivals"),
    **dict.fromkeys(["load prices", "load optimize"], "states"),
}
#: The cost rate: none with capacity to spare, that of link, and Erlang's formula for one unit.
COST_RATES = {
    "capacity": 0,
    "all": 0,
    "horizon": 2.5590889111,
    "costs": 6 * 0.0814685208,
    "classes": 2001**2 / 2002,
}
CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))
from blockcost.cli import main
for arguments in json.loads(sys.argv[1]):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(arguments)
    print(json.dumps([status, out.getvalue(), err.getvalue()]))
"""


@pytest.fixture
def files(tmp_path):
    for name, text in SCENARIOS.items():
        (tmp_path / f"{name}.toml").write_text(text)
    return {name: str(tmp_path / f"{name}.toml") for name in SCENARIOS}


def test_nothing_hangs_or_exhausts_memory(files):
    runs = {
        f"{name} {command}": [command, file, *flags, "--json"]
        for name, file in files.items()
        for command, *flags in COMMANDS
    }
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, json.dumps(list(runs.values()))],
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    outcomes = dict(zip(runs, map(json.loads, done.stdout.splitlines()), strict=True))
    statuses = {case: status for case, (status, _, _) in outcomes.items() if status}
    assert statuses == dict.fromkeys(REFUSALS, 2)
    for case, words in REFUSALS.items():
        _, out, err = outcomes.pop(case)
        assert (out, words in err, runs[case][1] in err) == ("", True, True), (case, err)

    answers = {case: json.loads(out) for case, (_, out, _) in outcomes.items()}
    for name, cost_rate in COST_RATES.items():
        for command in ("solve", "prices"):
            assert answers[f"{name} {command}"]["cost_rate"] == pytest.approx(cost_rate)
        assert answers[f"{name} plan"]["capacity"] == (2029 if name == "classes" else 36)
    assert answers["capacity tail"]["probability"]["high"] <= 1e-300
    assert answers["classes tail"]["probability"]["value"] == pytest.approx(1)
    assert answers["load solve"]["shadow"] is None
    assert answers["load solve"]["warnings"]


def test_what_is_in_reach_is_still_given(capsys, files):
    found = json.loads(cli(capsys, "solve", files["horizon"], "--json")[1])
    assert found["shadow"] is None
    assert found["moments"] == pytest.approx(
        {"mean": 2.5590889111e15, "sd": (27.0680035249e15) ** 0.5}
    )
    status, _, err = cli(capsys, "simulate", files["horizon"])
    assert (status, "horizon.toml" in err, "`solve`" in err) == (2, True, True)
    mean = json.loads(cli(capsys, "run", files["costs"], "--seed", 1, "--json")[1])["simulated"][
        "shadow"
    ]["mean"]
    assert mean["value"] == pytest.approx(60 * 0.0814685208, abs=mean["high"] - mean["low"])
