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
CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))
from blockcost.cli import main
for arguments in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()):
        status = main(arguments)
    print(status)
"""


@pytest.fixture
def files(tmp_path):
    for name, text in SCENARIOS.items():
        (tmp_path / f"{name}.toml").write_text(text)
    return {name: str(tmp_path / f"{name}.toml") for name in SCENARIOS}


def test_nothing_hangs_or_exhausts_memory(files):
    runs = [
        [command, file, *flags, "--json"] for file in files.values() for command, *flags in COMMANDS
    ]
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, json.dumps(runs)],
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.split()) == len(runs)
    assert set(done.stdout.split()) == {"0", "2"}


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
