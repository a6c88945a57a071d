"""Commands about the cost over a horizon: run, solve, simulate, tail and init."""

import json as json_module
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from cyclopts import Parameter

import blockcost

from .app import File, Number, Output, Parallel, Runs, Seed, Source, app
from .traffic import Traffic

if TYPE_CHECKING:
    from ..api.result import Result

Above: TypeAlias = Annotated[
    list[str] | None,
    Parameter(
        help="Report P(cost > X); may be repeated.", allow_leading_hyphen=True, json_list=False
    ),
]


@Parameter(name="*")
@dataclass(frozen=True)
class Effort:
    """How to simulate.

    Parameters
    ----------
    engine
        The compiled engine is used wherever it applies.
    rel_error
        Stop when the mean shadow cost's standard error is this share of it.
    max_seconds
        Stop after this long.
    checkpoint
        Save progress in this file, and resume from it if it exists.
    samples
        Keep each run's costs and counts, for --out.
    trace
        Keep each event, for --out; uses SimPy, and one run by default.
    within
        Report the share of requests that start within this time, as in 20s.
    """

    runs: Runs = None
    engine: Literal["auto", "compiled", "simpy"] = "auto"
    rel_error: Number = None
    max_seconds: Number = None
    checkpoint: Path | None = None
    samples: bool = False
    trace: bool = False
    within: str | None = None


def _simulating(name: str, summary: str) -> Callable[..., None]:
    """Make the command `run` or `simulate`, which take the same flags."""

    def command(
        file: File = None,
        /,
        *,
        source: Source = Source(),
        seed: Seed = None,
        above: Above = None,
        effort: Effort = Effort(),
        traffic: Traffic = Traffic(),
        parallel: Parallel = Parallel(),
        output: Output = Output(),
    ) -> None:
        function: Callable[..., Result] = getattr(blockcost, name)
        waits = effort.within is not None
        with traffic.or_scenario(source, file, waits=waits) as system, parallel.opened() as where:
            output.deliver(
                lambda: function(system, rng=seed, above=above or (), **asdict(effort), **where)
            )

    command.__doc__ = summary
    return app.command(command, name=name)


run = _simulating("run", "Simulate a scenario, solve it exactly, and compare the two.")
simulate = _simulating("simulate", "Estimate the cost distribution by Monte Carlo.")


@app.command
def solve(
    file: File = None,
    /,
    *,
    source: Source = Source(),
    above: Above = None,
    only: Literal["blocking"] | None = None,
    within: str | None = None,
    traffic: Traffic = Traffic(),
    output: Output = Output(),
) -> None:
    """Compute blocking and the cost distribution exactly.

    Parameters
    ----------
    only
        Leave out the cost distribution.
    within
        Report the share of requests that start within this time, as in 20s.
    """
    with traffic.or_scenario(source, file, waits=within is not None) as system:
        output.deliver(lambda: blockcost.solve(system, above=above or (), only=only, within=within))


@app.command
def tail(
    file: File = None,
    /,
    *,
    source: Source = Source(),
    above: Number = None,
    level: Number = None,
    cost: Literal["shadow", "simplified"] = "shadow",
    method: Literal["auto", "exact", "rare", "simulate"] = "auto",
    rel_error: Number = None,
    max_seconds: Number = None,
    seed: Seed = None,
    parallel: Parallel = Parallel(),
    output: Output = Output(),
) -> None:
    """Find the chance of a very high cost, or the cost at a very high level.

    Parameters
    ----------
    above
        Find P(cost > X).
    level
        Find the quantile and the shortfall at this level, such as 0.999999.
    cost
        The cost model.
    method
        By default, whichever applies and is predicted to be quickest.
    rel_error
        Standard error ÷ estimate at which a simulation stops; by default 0.05 for a
        probability and 0.005 for a quantile.
    max_seconds
        Time after which a simulation stops; by default 60.
    """
    with source.opened(file) as system, parallel.opened() as where:
        output.deliver(
            lambda: blockcost.tail(
                system,
                above=above,
                level=level,
                cost=cost,
                method=method,
                rel_error=rel_error,
                max_seconds=max_seconds,
                rng=seed,
                **where,
            )
        )


@app.command
def init(
    name: str = "link",
    /,
    *,
    out: Path | None = None,
    force: bool = False,
    list_: Annotated[bool, Parameter(name="--list")] = False,
    json: bool = False,
) -> None:
    """Write a commented example scenario to start from.

    Parameters
    ----------
    name
        Which example.
    out
        The file to write; by default NAME.toml.
    force
        Overwrite the file if it exists.
    list_
        Describe the examples instead.
    json
        Print one JSON object instead of text.
    """
    from ..examples import example_texts

    if list_:
        about = {key: text.splitlines()[0].lstrip("# ") for key, text in example_texts().items()}
        width = max(map(len, about))
        lines = "\n".join(f"{key:{width}}  {line}" for key, line in about.items())
        print(json_module.dumps({"examples": about}) if json else lines)
    else:
        file = blockcost.init(name, out, overwrite=force)
        advice = f"Wrote {file}. Edit it, then: blockcost run {file}"
        print(json_module.dumps({"file": str(file)}) if json else advice)
