"""The `replay` command."""

from typing import Any

import blockcost

from .app import Number, Output, Seed, app
from .log_flags import Columns, Log, Rules


@app.command
def replay(
    log: Log = None,
    /,
    *,
    capacity: Number = None,
    within: str | None = None,
    prices: bool = False,
    seed: Seed = None,
    rules: Rules = Rules(),
    columns: Columns = Columns(),
    output: Output = Output(),
) -> None:
    """Run a request log through a capacity and a policy.

    Parameters
    ----------
    capacity
        Units of capacity.
    within
        Report the share of requests that start within this time, as in 20s.
    prices
        Charge each admitted request the cost that it caused, and total that by class.
    """
    own: dict[str, Any] = {"capacity": capacity, "within": within, "prices": prices, "rng": seed}
    output.deliver(lambda: blockcost.replay(**own, **rules.arguments(), **columns.arguments(log)))
