"""The command that checks the paper: validate."""

from contextlib import nullcontext
from typing import Annotated

from cyclopts import Parameter

import blockcost

from .app import File, Number, Output, Seed, Source, Whole, app


@app.command
def validate(
    file: File = None,
    /,
    *,
    claim: Annotated[
        list[str] | None,
        Parameter(help="Check only this claim, and show every trial of it. May be repeated."),
    ] = None,
    tolerance: Annotated[
        Number,
        Parameter(help="The error allowed to a claim that is offered as an approximation."),
    ] = 0.1,
    runs: Annotated[
        Whole,
        Parameter(help="Runs in each simulation; by default 20,000, or fewer if they are long."),
    ] = None,
    seed: Seed = None,
    source: Source = Source(),
    output: Output = Output(),
) -> None:
    """Check the claims of Jormakka and Ghosh's paper, on built-in systems or on your scenario."""
    given = file is not None or source != Source()
    with source.opened(file) if given else nullcontext() as system:
        output.deliver(
            lambda: blockcost.validate(
                system, claim=claim, tolerance=tolerance, runs=runs, rng=seed
            )
        )
