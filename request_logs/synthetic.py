"""Logs with a known truth. Run this module to write the bundled example again."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.arrays import Floats

EXAMPLE = Path(__file__).with_name("example.csv")


def synthetic_log(
    rng: np.random.Generator, hourly_rates: Floats, seconds: Callable[[int], Floats]
) -> pd.DataFrame:
    """Draw Poisson arrivals at a rate for each hour from a Monday, with durations in `seconds`."""
    hour = np.repeat(np.arange(np.size(hourly_rates)), rng.poisson(np.ravel(hourly_rates)))
    milliseconds = np.sort((3.6e6 * (hour + rng.random(len(hour)))).astype(np.int64))
    start = np.datetime64("2024-01-01") + milliseconds.astype("timedelta64[ms]")
    return pd.DataFrame({"start": start, "duration": seconds(len(hour))})


def render_farm() -> pd.DataFrame:
    """Draw twelve weeks of previews and final renders, whose demand varies by 25% a day."""
    rng = np.random.default_rng(3)
    by_hour: Sequence[float] = [0.2] * 8 + [1.0] * 2 + [2.0] * 6 + [1.0] * 4 + [0.2] * 4
    rates = np.outer(rng.gamma(16, 1 / 16, 84), by_hour)
    previews = synthetic_log(rng, 3 * rates, lambda n: rng.exponential(1500, n))
    finals = synthetic_log(rng, rates, lambda n: rng.lognormal(8.2, 0.6, n))
    log = pd.concat([previews.assign(job="preview", gpus=1), finals.assign(job="final", gpus=2)])
    log = log.assign(start=log.start.dt.floor("s"), duration=np.ceil(log.duration).astype(int))
    return log.sort_values("start", kind="stable")


if __name__ == "__main__":
    render_farm().to_csv(EXAMPLE, index=False, lineterminator="\n")
