"""Commands that model a request log: fit and backtest."""

from pathlib import Path

import blockcost

from .app import Output, Seed, Whole, app
from .log_flags import Columns, Log


@app.command
def fit(
    log: Log = None,
    /,
    *,
    capacity: float,
    out: str | None = None,
    force: bool = False,
    carried: bool = False,
    by_day: bool = False,
    columns: Columns = Columns(),
    json: bool = False,
    report: Path | None = None,
) -> None:
    """Fit the simplest scenario that a request log supports.

    Parameters
    ----------
    capacity
        Units of capacity in the scenario.
    out
        File for the commented scenario.
    force
        Replace that file if it exists.
    carried
        The log holds only the requests that this capacity admitted; estimate those offered.
    by_day
        Turn a weekly pattern into one day drawn from the week, for figures per day.
    json
        Print one JSON object instead of tables.
    report
        Folder for the HTML report, figures, CSV and JSON.
    """
    Output(json, report).deliver(
        lambda: blockcost.fit(
            capacity=capacity,
            out=out,
            overwrite=force,
            carried=carried,
            by_day=by_day,
            **columns.arguments(log),
        )
    )


@app.command
def backtest(
    log: Log = None,
    /,
    *,
    capacity: float,
    runs: Whole = None,
    seed: Seed = None,
    workers: Whole = None,
    columns: Columns = Columns(),
    output: Output = Output(),
) -> None:
    """Test the scenario that `fit` writes against the log itself.

    Parameters
    ----------
    capacity
        Units of capacity, for both the replay and the scenario.
    runs
        Days to simulate for each model; by default 20,000, or fewer if they are busy.
    workers
        Cores to use; all by default. The result does not depend on it.
    """
    output.deliver(
        lambda: blockcost.backtest(
            capacity=capacity, runs=runs, rng=seed, workers=workers, **columns.arguments(log)
        )
    )
