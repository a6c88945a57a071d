"""Commands about shadow prices: prices and optimize."""

from typing import Annotated, Literal, TypeAlias

from cyclopts import Parameter

import blockcost

from ..common import checks
from .app import File, Number, Output, Seed, Source, Whole, app
from .by_class import by_class

#: Whole numbers up to here are read exactly; each flag has its own, lower limit.
_MOST_COUNT = 10**15

_Repeated: TypeAlias = Annotated[
    list[str] | None, Parameter(allow_leading_hyphen=True, json_list=False)
]
_Workers: TypeAlias = Annotated[
    Whole, Parameter(help="Cores to simulate on; all by default. The result does not depend on it.")
]
_MaxSeconds: TypeAlias = Annotated[
    Number,
    Parameter(
        help="Plan a simulation or search to take about this long on one core; 45 by default."
    ),
]


@app.command
def prices(
    file: File = None,
    /,
    *,
    source: Source = Source(),
    method: Literal[
        "auto",
        "exact",
        "simulation",
        "projection",
        "reduced-load",
        "refined",
        "eq9",
        "eq10",
        "eq11",
        "eq14",
    ] = "auto",
    state: _Repeated = None,
    calls: _Repeated = None,
    above: _Repeated = None,
    tau: str | None = None,
    tolerance: Number = None,
    runs: Whole = None,
    engine: Literal["auto", "compiled", "simpy"] = "auto",
    seed: Seed = None,
    workers: _Workers = None,
    max_seconds: _MaxSeconds = None,
    output: Output = Output(),
) -> None:
    """Find what an admitted request should pay, and the bills and revenue that follow.

    Parameters
    ----------
    method
        By default exact where that fits, and otherwise the projection or a simulation.
    state
        CLASS=N requests in progress, to see the prices there; repeat for each class.
    calls
        CLASS=N requests of one customer, to see their bill; repeat for each class.
    above
        Report P(bill > X); may be repeated.
    tau
        The time that sets the simplified tariff; by default both tariffs earn the same.
    tolerance
        The residual at which --method refined stops; by default 1e-6.
    runs
        Simulate the revenue over the horizon this many times.
    engine
        The engine for --runs.
    """
    with source.opened(file) as system:
        output.deliver(
            lambda: blockcost.prices(
                system,
                method=method,
                state=_counts("--state", state),
                calls=_counts("--calls", calls),
                above=above or (),
                tau=tau,
                tolerance=tolerance,
                runs=runs,
                engine=engine,
                rng=seed,
                workers=workers,
                max_seconds=max_seconds,
            )
        )


@app.command
def optimize(
    file: File = None,
    /,
    *,
    source: Source = Source(),
    seed: Seed = None,
    workers: _Workers = None,
    max_seconds: _MaxSeconds = None,
    output: Output = Output(),
) -> None:
    """Find the admission rule with the least blocking cost, and the best trunk reservation."""
    with source.opened(file) as system:
        output.deliver(
            lambda: blockcost.optimize(system, rng=seed, workers=workers, max_seconds=max_seconds)
        )


def _counts(flag: str, entries: list[str] | None) -> dict[str, int] | None:
    return by_class(flag, entries, lambda count: checks.whole(count, 0, _MOST_COUNT)) or None
