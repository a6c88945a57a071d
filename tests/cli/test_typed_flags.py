"""Every numeric flag takes what people type, through the parsers that scenario files use."""

import json
import shlex

import pytest
from every_command import write_inputs
from support import cli

from blockcost.cli.app import app

#: For each command, arguments that are enough.
ENOUGH = {
    **dict.fromkeys(["run", "simulate", "solve", "prices", "optimize", "markup"], "plain.toml"),
    **dict.fromkeys(["replay", "fit", "forecast", "backtest"], "log.csv --capacity 2"),
    "tail": "plain.toml --above 9",
    "plan": "plain.toml --budget 9",
    "sweep": "plain.toml --vary capacity=3,4",
    "validate": "plain.toml --claim eq4",
}
NUMERIC = [
    (command, argument.name)
    for command in ENOUGH
    for argument in app[command].assemble_argument_collection()
    if argument.hint in (int, float, int | None, float | None) or argument.parameter.converter
]


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("command", "flag"), NUMERIC)
def test_two_meanings_are_refused_by_every_numeric_flag(capsys, command, flag):
    given = ENOUGH[command].split()
    if flag in given:
        given = given[: given.index(flag)]
    elif (command, flag) == ("plan", "--capacity"):
        given = ["--solve-for", "load", "--max-blocking", "0.1"]
    elif flag == "--capacity":
        given = ["--load", "1"]
    elif (command, flag) == ("prices", "--tolerance"):
        given += ["--method", "refined"]
    elif (command, flag) in [("tail", "--level"), ("forecast", "--level")]:
        given = given[:1] + ["--budget", "9"] * (command == "forecast")
    elif flag == "--min-service-level":
        given += ["--within", "20s"]
    status, _, err = cli(capsys, command, *given, flag, "8,10")
    assert status == 2
    assert flag in err
    assert f"'8,10' {'must be a whole' if flag == '--seed' else 'could have a decimal'}" in err


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("plan --rate '5 a day' --holding '4.5 d' --max-blocking 2%", "5/d '4.5 d' 0.02"),
        ("plan plain.toml --budget $1,250.50 --level 99%", "1250.5 0.99"),
        ("solve --load '10 erlangs' --capacity 0.015k", "10 15"),
        ("replay log.csv --capacity 2 --blocking-cost requests=$1,250.50", "2 requests=1250.5"),
        ("forecast log.csv --days '2 weeks' --growth -10% --max-blocking 2%", "14 0.9 0.02"),
    ],
)
def test_a_typed_value_gives_the_answer_of_the_plain_one(capsys, typed, plain):
    words, values = shlex.split(typed), iter(shlex.split(plain))
    pairs = zip(["", *words], words, strict=False)
    plain_words = [next(values) if before.startswith("--") else word for before, word in pairs]
    assert _answer(capsys, words) == _answer(capsys, plain_words)


def _answer(capsys, words):
    status, out, err = cli(capsys, *words, "--json")
    assert status == 0, err
    return json.loads(out) | {"scenario": None}


def test_a_sum_of_money_is_not_split_into_a_list(capsys):
    status, _, err = cli(capsys, "sweep", "plain.toml", "--vary", "small.blocking_cost=$1,250")
    assert status == 2
    assert "one number or two" in err
