"""The `replay` command."""

import blockcost

from .app import Output, app
from .log_flags import Columns, Log, Rules


@app.command
def replay(
    log: Log = None,
    /,
    *,
    capacity: float | None = None,
    rules: Rules = Rules(),
    columns: Columns = Columns(),
    output: Output = Output(),
) -> None:
    """Run a request log through a capacity and a policy.

    Parameters
    ----------
    capacity
        Units of capacity.
    """
    output.deliver(
        lambda: blockcost.replay(capacity=capacity, **rules.arguments(), **columns.arguments(log))
    )
