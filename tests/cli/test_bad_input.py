"""Every command answers bad input with one message, status 2 and nothing on standard output."""

import math
import sys

import pytest
from support import REFERENCE, cli, reference

import blockcost as bc

LINK = REFERENCE / "link.toml"
#: Each command that reads a scenario, with the least that it needs beside one.
COMMANDS = {
    "run": [],
    "solve": [],
    "simulate": [],
    "tail": ["--above", "60"],
    "prices": [],
    "optimize": [],
    "validate": [],
    "plan": ["--max-blocking", "0.1"],
    "sweep": ["--vary", "capacity=20"],
    "markup": [],
}
KEYWORDS = {
    "tail": {"above": 60},
    "plan": {"max_blocking": 0.1},
    "sweep": {"vary": {"capacity": [20]}},
}


def refusal(capsys, *arguments):
    status, out, err = cli(capsys, *arguments)
    errors = [line for line in err.splitlines() if line.startswith("Error: ")]
    assert (status, out, len(errors), "Traceback" in err) == (2, "", 1, False)
    return errors[0]


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (bytes(range(256)), "binary"),
        (LINK.read_bytes().replace(b"rate = 6", b"rate = -6"), "arrival_rate"),
    ],
    ids=["missing", "empty", "binary", "negative"],
)
def test_a_bad_file(capsys, tmp_path, command, content, words):
    if content is not None:
        (tmp_path / "mine.toml").write_bytes(content)
    message = refusal(capsys, command, tmp_path / "mine.toml", *COMMANDS[command], "--json")
    assert "mine.toml" in message
    assert words in message


@pytest.mark.parametrize("command", COMMANDS)
def test_the_output_folder_is_checked_before_the_work(capsys, tmp_path, monkeypatch, command):
    monkeypatch.setattr(bc, command, lambda *_, **__: pytest.fail("the work began"), raising=False)
    (tmp_path / "file").write_text("")
    assert "cannot write" in refusal(
        capsys, command, LINK, *COMMANDS[command], "--out", tmp_path / "file" / "x"
    )


@pytest.mark.parametrize(
    "command", [name for name in COMMANDS if name not in ("optimize", "sweep")]
)
@pytest.mark.parametrize(("name", "words"), [("raises", "KeyError"), ("nonsense", "returned None")])
def test_a_broken_policy(capsys, tmp_path, monkeypatch, command, name, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "broken.py").write_text(
        "raises = lambda s, c: s.calls['x']\nnonsense = lambda s, c: print('hi')"
    )
    assert words in refusal(capsys, command, LINK, *COMMANDS[command], "--policy", f"broken:{name}")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("simulate --runs 0", "runs"),
        ("simulate --runs -5", "runs"),
        ("simulate --runs many", "--runs"),
        ("simulate --runs 2.5", "whole number"),
        ("simulate --seed -1", "seed"),
        ("simulate --workers 0", "workers"),
        ("simulate --rel-error nan", "--rel-error"),
        ("simulate --max-seconds inf", "--max-seconds"),
        ("simulate --engine fast", "--engine"),
        ("simulate --trace --engine compiled", "SimPy"),
        ("simulate --rnus 5", "--runs"),
        ("run --above nan", "above"),
        ("solve --above 2,5", "decimal comma"),
        ("solve --above lots", "not a number"),
        ("solve --policy nowhere:rule", "nowhere"),
        ("solve --policy rule", "module:object"),
        ("solve --example link", "either"),
        ("tail", "either"),
        ("tail --level 1", "between 0 and 1"),
        ("tail --above inf", "finite"),
        ("plan --budget 50 --level 1", "between 0 and 1"),
        ("markup --level 1", "between 0 and 1"),
    ],
)
def test_a_bad_flag(capsys, arguments, words):
    command, *flags = arguments.split()
    assert words in refusal(capsys, command, LINK, *flags)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_function_given_a_path_for_a_scenario(command):
    with pytest.raises(bc.InputError, match="not a scenario"):
        getattr(bc, command)("link.toml", **KEYWORDS.get(command, {}))


@pytest.mark.parametrize("function", [bc.solve, bc.simulate])
@pytest.mark.parametrize(
    ("method", "value"), [("ppf", 1), ("shortfall", 0), ("sf", math.nan), ("cdf", "x")]
)
def test_a_law_given_a_bad_argument(function, method, value):
    with pytest.raises(bc.InputError):
        getattr(function(reference("link")).shadow, method)(value)


def test_init_overwrites_only_when_asked(capsys, tmp_path):
    path = tmp_path / "ward.toml"
    path.write_text("mine")
    assert "--force" in refusal(capsys, "init", "ward", "--out", path)
    assert path.read_text() == "mine"
    assert cli(capsys, "init", "ward", "--out", path, "--force")[0] == 0
    assert bc.load(path) == bc.example("ward")
    assert "did you mean 'ward'" in refusal(capsys, "init", "wrad")
