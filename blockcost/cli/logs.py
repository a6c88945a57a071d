"""Commands that look beyond a request log: forecast, fit and backtest."""

from pathlib import Path

import blockcost

from .app import Number, Output, Seed, Whole, app
from .log_flags import Columns, Log, Rules


@app.command
def forecast(
    log: Log = None,
    /,
    *,
    capacity: Number = None,
    max_blocking: Number = None,
    budget: Number = None,
    level: Number = None,
    unit_cost: Number = None,
    min_service_level: Number = None,
    within: str | None = None,
    days: Whole = 28,
    growth: Number = 1.0,
    seed: Whole = 0,
    rules: Rules = Rules(),
    columns: Columns = Columns(),
    output: Output = Output(),
) -> None:
    """Forecast the loss on the days after a request log, and recommend a capacity.

    Parameters
    ----------
    capacity
        The capacity whose loss to forecast; by default the one recommended.
    max_blocking
        Size for losing at most this share of all requests; by default 0.01.
    budget
        Size for lost requests that cost at most this much a day, at --level.
    level
        The probability that a day keeps to the budget; by default 0.99.
    unit_cost
        Size for the least total cost, if one unit costs this much a day.
    min_service_level
        Size for this share of all requests starting --within a time. With no scenario and no
        other target, they wait until they can.
    within
        The time of the service level, as in 20s.
    days
        Days to forecast, from the log's last.
    growth
        A factor on demand: 1.3 or +30% is 30% more requests.
    seed
        Seed of the random numbers.
    """
    output.deliver(
        lambda: blockcost.forecast(
            capacity=capacity,
            max_blocking=max_blocking,
            budget=budget,
            level=level,
            unit_cost=unit_cost,
            min_service_level=min_service_level,
            within=within,
            days=days or 0,
            growth=growth,
            rng=seed,
            **rules.arguments(),
            **columns.arguments(log),
        )
    )


@app.command
def fit(
    log: Log = None,
    /,
    *,
    capacity: Number,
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
    capacity: Number,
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
