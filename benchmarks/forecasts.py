"""Scores `forecast` on the later days of every log in a folder, beside a plain replay.

Usage: python benchmarks/forecasts.py FOLDER [READING.json]

Each log is split at a half and at two thirds of its days, and judged at the capacity at which the
whole of it loses 4%. A score is the CRPS of daily loss as a ratio to the plain replay's; "weighted"
is that of a replay whose days are weighted by recency and equally by weekday.

The JSON file gives reading arguments by file name, as in {"jobs.csv": {"size": "gpus"}}; a column
that is headed "size" is taken for one. A second table sets the scenario that `fit` writes against
the replay of its own log.
"""

import json
import sys
import warnings
from bisect import bisect_left
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from blockcost.request_logs import admission
from blockcost.request_logs.fitting.diagnostics import active_days
from blockcost.request_logs.forecasting.level import HALF_LIFE
from blockcost.request_logs.forecasting.scoring import LEVELS, TELLING_LOSS, crps
from blockcost.request_logs.forecasting.targets import quantiles
from blockcost.request_logs.reading.reader import read_log

import blockcost as bc

TARGET = 0.01
SPLITS = {"1/2": 1 / 2, "2/3": 2 / 3}


class Truth:
    """A log's own losses by plain replay, on its days without any nearly empty lead or tail."""

    def __init__(self, path: Path, reading: dict[str, str]) -> None:
        self.log = log = read_log(path, reading)
        self.days = active_days(log)
        kept = slice(self.days.start - log.days.start, self.days.stop - log.days.start)
        self.offered = log.per_day()[kept]
        self.lost = cache(lambda units: log.per_day(~admission.shared(log, units).admitted)[kept])
        self.peak = int(np.ceil(admission.shared(log, None).in_use.max()))

    def needed(self, share: float, days: slice = slice(None)) -> int:
        """Return the least whole capacity that loses at most a share on some days."""
        most = share * self.offered[days].sum()
        return bisect_left(range(self.peak), True, key=lambda c: self.lost(c)[days].sum() <= most)

    def nearest(self, share: float) -> int:
        """Return the capacity whose loss is nearest to a share."""
        enough, aim = self.needed(share), share * self.offered.sum()
        return min(enough, max(enough - 1, 1), key=lambda c: abs(self.lost(c).sum() - aim))


def scores(path: Path, reading: dict[str, str], truth: Truth, split: float) -> dict[str, float]:
    """Forecast from the days before a split, and score that on the rest."""
    capacity, cut = truth.nearest(TELLING_LOSS), int(split * len(truth.days))
    earlier, later = np.split(truth.lost(capacity), [cut])
    until = {"to": truth.log.bound_name(truth.days[cut])}
    forecast = bc.forecast(path, capacity=capacity, days=len(later), **reading | until)
    *body, level_99 = forecast.daily.quantiles.values()
    plain = np.quantile(earlier, LEVELS, method="inverted_cdf")
    needed, ends = truth.needed(TARGET, slice(cut, None)), forecast.capacity_range
    weight, weekday = 0.5 ** (np.arange(cut)[::-1] / HALF_LIFE), np.arange(cut) % 7
    weight /= np.bincount(weekday, weight)[weekday]
    weighted = quantiles(earlier, weight / weight.sum(), LEVELS)
    errors = [crps(np.array(each), later) or np.nan for each in (body, weighted, plain)]
    return {
        "capacity": capacity,
        "score": errors[0] / errors[2],
        "weighted": errors[1] / errors[2],
        "above 95%": (later > body[-1]).mean(),
        "above 99%": (later > level_99).mean(),
        "recommended": forecast.capacity,
        "by replay": truth.needed(TARGET, slice(cut)),
        "needed": needed,
        "in range": ends["low"] <= needed <= ends["high"],
    }


def fit_ratios(path: Path, reading: dict[str, str], truth: Truth) -> dict[str, float]:
    """Simulate the fitted scenario afresh, and divide its loss by the replay's."""
    fitted_at = truth.nearest(TELLING_LOSS)
    result = bc.fit(path, capacity=fitted_at, **reading)
    ratios = {"factor": result.to_dict()["calibration"]["factor"]}
    for name, capacity in [("at 4%", fitted_at), ("at 1%", truth.needed(TARGET))]:
        scenario = result.scenario.replace(capacity=capacity, horizon="350 d")
        daily = bc.simulate(scenario, runs=16, rng=1, workers=1).shadow.mean().value / 350
        ratios[name] = daily / (truth.lost(capacity).mean() or np.nan)
    return ratios


def main(folder: str, reading_file: str | None = None) -> None:
    """Print both tables, and the averages of the first."""
    warnings.simplefilter("ignore", bc.BlockcostWarning)
    readings = json.loads(Path(reading_file).read_text()) if reading_file else {}
    rows, fits = {}, {}
    for path in sorted(Path(folder).iterdir()):
        if path.suffix == ".md" or path.name == Path(reading_file or "").name:
            continue
        try:
            reading = readings.get(path.name) or _with_size(path)
            truth = Truth(path, reading)
            for name, split in SPLITS.items():
                rows[path.stem, name] = scores(path, reading, truth, split)
            fits[path.stem] = fit_ratios(path, reading, truth)
        except bc.InputError as error:
            print(f"Not scored: {error}")
    if not rows:
        sys.exit(f"{folder} holds no log that could be scored")
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(3).to_string(), end="\n\n")
    print(pd.DataFrame.from_dict(fits, orient="index").round(2).to_string(), end="\n\n")
    for column in ("score", "weighted"):
        print(f"{column.capitalize()}, geometric mean: {np.exp(np.log(table[column]).mean()):.3f}")
    for column in ("above 95%", "above 99%", "in range"):
        print(f"{column.capitalize()}: {table[column].mean():.1%}")
    for column in ("recommended", "by replay"):
        print(f"Error in capacity, {column}: {(table[column] / table.needed - 1).abs().mean():.1%}")


def _with_size(path: Path) -> dict[str, str]:
    try:
        read_log(path, {"size": "size"})
    except bc.InputError:
        return {}
    return {"size": "size"}


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
