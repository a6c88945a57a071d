"""A short question does not wait for libraries that it has no use for."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys
from blockcost.cli import main
assert main(sys.argv[1:]) == 0
print(*sys.modules)
"""
SLOW_TO_LOAD = {"numba", "pandas", "matplotlib", "pyarrow"}


def loaded_by(command):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *command.split()], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_loads_no_numerical_library():
    assert loaded_by("--help") & {*SLOW_TO_LOAD, "numpy", "scipy", "pydantic"} == set()


@pytest.mark.parametrize(
    "command",
    [
        "plan --load 10 --max-blocking 0.02",
        "plan --load 5000 --max-blocking 0.001 --json",
        "plan --example link --max-blocking 0.01",
    ],
)
def test_a_question_that_one_recursion_answers_loads_no_compiler(command):
    assert loaded_by(command) & SLOW_TO_LOAD == set()


def test_printing_a_result_loads_no_frames_or_figures():
    assert loaded_by("run --example link --runs 1000") & SLOW_TO_LOAD <= {"numba"}
