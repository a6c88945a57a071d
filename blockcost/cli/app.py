"""The application object, and the flags and steps that commands share."""

import importlib
import io
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from cyclopts import App, Parameter, Token

import blockcost

from ..common import checks, files
from ..common.errors import InputError, OutOfReach, shown

if TYPE_CHECKING:
    from ..api.result import Result
    from ..model.scenario import LossSystem

_INTRODUCTION = """\
How many requests a limited capacity turns away, what that costs, and how much capacity is enough.

Start with one of these. `blockcost COMMAND --help` explains any command.

  blockcost plan --load 10 --max-blocking 0.02   # size a pool, with no file
  blockcost run --example link                   # simulate and solve an example
  blockcost init ward                            # write a scenario to edit
  blockcost forecast log.csv                     # size a pool from its log
"""

app = App(
    name="blockcost",
    help=_INTRODUCTION,
    version=lambda: importlib.import_module("importlib.metadata").version("blockcost"),
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)


def _number(_: object, tokens: Sequence[Token]) -> float | str:
    """Convert a plain number. Other text, such as 2% or $1,250.50, is left for the function."""
    with suppress(ValueError):
        return float(tokens[-1].value)
    return tokens[-1].value


def _whole(hint: object, tokens: Sequence[Token]) -> float | str:
    """Convert 100000 or 1e5 to an integer, keeping every digit of a long seed."""
    with suppress(ArithmeticError):
        number = Decimal(tokens[-1].value)
        if abs(number) < 10**100 and number == int(number):
            return int(number)
    return _number(hint, tokens)


# The type is Any because cyclopts would hold a converter's result to a narrower one.
Number: TypeAlias = Annotated[
    Any, Parameter(converter=_number, metavar="NUMBER", allow_leading_hyphen=True)
]
Whole: TypeAlias = Annotated[
    Any, Parameter(converter=_whole, metavar="INT", allow_leading_hyphen=True)
]
File: TypeAlias = Annotated[Path | None, Parameter(help="Scenario file.")]
Seed: TypeAlias = Annotated[
    Whole, Parameter(help="Seed of the random numbers; drawn and reported if not given.")
]
Runs: TypeAlias = Annotated[
    Whole, Parameter(help="Runs to simulate; by default 100,000, or fewer if they are long.")
]


@Parameter(name="*")
@dataclass(frozen=True)
class Source:
    """Where the scenario comes from.

    Parameters
    ----------
    example
        A bundled scenario in place of a file; `blockcost init --list` names them.
    policy
        In place of the scenario's own: optimal, complete-sharing, or Python's module:object.
    """

    example: str | None = None
    policy: str | None = None

    @contextmanager
    def opened(self, file: Path | None) -> Iterator["LossSystem"]:
        """Load the scenario, and name its file in any refusal that it meets later."""
        if (file is None) == (self.example is None):
            raise InputError("give either a scenario file or --example NAME, as in --example link")
        if file and not file.exists() and not file.suffix:
            raise InputError(f"{file}: no such file; for a bundled one write --example {file.name}")
        system = blockcost.load(file) if file else blockcost.example(str(self.example))
        try:
            yield system.replace(policy=imported_policy(self.policy)) if self.policy else system
        except OutOfReach as error:
            raise OutOfReach(f"{file or self.example}: {error}") from None


@Parameter(name="*")
@dataclass(frozen=True)
class Parallel:
    """Where the work runs.

    Parameters
    ----------
    workers
        Cores to use; all by default. The result does not depend on it.
    scheduler
        Address of a Dask scheduler to run on, as in tcp://127.0.0.1:8786.
    """

    workers: Whole = None
    scheduler: str | None = None

    @contextmanager
    def opened(self) -> Iterator[dict[str, Any]]:
        """Connect to any cluster, and give the arguments that tell a function where to run."""
        if not self.scheduler:
            yield {"executor": None, "workers": self.workers}
            return
        from ..sim.execution.cluster import connected

        with connected(self.scheduler, self.workers) as cluster:
            slots = cluster.slots if self.workers is None else self.workers
            yield {"executor": cluster, "workers": slots}


@Parameter(name="*")
@dataclass(frozen=True)
class Output:
    """Where the result goes.

    Parameters
    ----------
    json
        Print one JSON object instead of tables.
    out
        Folder for the HTML report, figures, CSV and JSON.
    """

    json: bool = False
    out: Path | None = None

    def deliver(self, compute: Callable[[], Any]) -> None:
        """Check the folder, compute the result, then print and save it."""
        if self.out:
            files.prepare_folder(self.out)
        # A user's policy may print, and standard output is for the result alone.
        with redirect_stdout(sys.stderr):
            result = compute()
        try:
            _print(result, as_json=self.json)
        finally:  # A reader such as `head` may have left, and the files are still wanted.
            if self.out:
                written = result.save(self.out)
                print(f"Wrote {len(written)} files; open {written[-1]}", file=sys.stderr)
        if getattr(result, "partial", False):
            raise KeyboardInterrupt


def _print(result: "Result", *, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), indent=1, allow_nan=False))
        return
    from rich.console import Console

    from ..api.result import page_of
    from ..report.terminal import show

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    show(page_of(result), Console(width=None if sys.stdout.isatty() else 100))


def imported_policy(reference: str) -> Any:
    """Import ``module:object``, looking in the current folder too; a class is instantiated."""
    if reference in ("optimal", "complete-sharing"):
        return reference
    module_name, _, name = reference.rpartition(":")
    with checks.at(f"--policy {shown(reference)}"):
        if not module_name or not name:
            raise InputError("write module:object, as in rules:keep_two_free for rules.py")
        if module_name.endswith(".py"):
            folder, module_name = Path(module_name).parent, Path(module_name).stem
        else:
            folder = Path()
        sys.path.insert(0, str(folder.resolve()))
        try:
            with redirect_stdout(sys.stderr):
                policy = getattr(importlib.import_module(module_name), name)
                policy = policy() if isinstance(policy, type) else policy
        except Exception as error:
            raise InputError(f"{type(error).__name__}: {error}; check both names") from None
        if not callable(policy) and not hasattr(policy, "kind"):
            raise InputError("this is not a function; a policy takes (state, traffic_class)")
    return policy
