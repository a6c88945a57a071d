"""With NUMBA_DISABLE_JIT=1 the commands run as plain Python, and give the same answers."""

import json
import os
import subprocess
import sys

import every_command
import numpy as np
import pytest
from support import cli, module_values

SCRIPT = """
import contextlib, io, json, sys
from blockcost.cli import main
for command in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*command.split(), "--json"]) == 0, command
    print(json.dumps(json.loads(out.getvalue())))
assert "numba" not in sys.modules
"""
#: These simulate too much to be interpreted in a test.
SLOW = ("fit ", "backtest ", "--method rare", "prices general", "optimize general")


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}/{key}")
    else:
        yield path, value


def test_the_commands_give_the_answers_of_the_compiled_code(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    every_command.write_inputs(tmp_path)
    commands = [c for c in every_command.COMMANDS if not any(word in c for word in SLOW)]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *commands],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for command, line in zip(commands, done.stdout.splitlines(), strict=True):
        compiled = json.loads(cli(capsys, *command.split(), "--json")[1])
        expected = {
            path: pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float) else value
            for path, value in leaves(compiled)
        }
        assert dict(leaves(json.loads(line))) == expected, command


def test_no_field_of_a_record_is_hidden_by_an_attribute_of_numpy():
    """Compiled code reads ``record.shape`` as the field, but plain Python reads NumPy's own."""
    records = [each for each in module_values() if isinstance(each, np.dtype) and each.names]
    assert records
    assert {
        name for record in records for name in record.names if hasattr(np.record, name)
    } == set()
