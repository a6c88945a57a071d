"""Every command on tiny inputs, for the tests of what must hold for them all."""

import numpy as np

PLAIN = """
capacity = 4
horizon = 2

[[classes]]
name = "small"
arrival_rate = 2
mean_holding = 1

[[classes]]
name = "large"
arrival_rate = 0.5
mean_holding = 0.5
size = 2
blocking_cost = 3
"""
GENERAL = PLAIN.replace("rate = 2\n", "rate = { every = 1, rates = [1, 3] }\n").replace(
    "size = 2\n", 'size = 2\nholding = { law = "lognormal", cv = 1 }\n'
)
RANDOM = "--seed 1 --workers 1"
COMMANDS = [
    "solve plain.toml --above 9",
    f"simulate plain.toml --runs 200 {RANDOM}",
    f"simulate general.toml --runs 200 {RANDOM}",
    f"run plain.toml --runs 200 --above 9 {RANDOM}",
    f"tail plain.toml --level 0.999999 {RANDOM}",
    f"tail plain.toml --above 9 --method rare --max-seconds 0.2 {RANDOM}",
    "prices plain.toml --runs 200 --seed 1",
    "prices plain.toml --method projection --runs 200 --seed 1",
    f"prices general.toml --max-seconds 0.1 {RANDOM}",
    "optimize plain.toml",
    f"optimize general.toml --max-seconds 0.1 {RANDOM}",
    f"plan plain.toml --max-blocking 0.1 {RANDOM}",
    f"plan general.toml --max-blocking 0.1 --peak --unit-cost 1 --runs 50 {RANDOM}",
    f"sweep plain.toml --vary capacity=3,4 {RANDOM}",
    f"markup plain.toml --runs 200 {RANDOM}",
    "validate plain.toml --claim eq4 --claim theorem3 --runs 200 --seed 1",
    "replay log.csv --capacity 2",
    "fit log.csv --capacity 2",
    "forecast log.csv --capacity 2 --seed 1",
    f"backtest log.csv --capacity 2 --runs 200 {RANDOM}",
]


def write_inputs(folder):
    (folder / "plain.toml").write_text(PLAIN)
    (folder / "general.toml").write_text(GENERAL)
    rng = np.random.default_rng(1)
    starts = np.datetime64("2024-01-01T00:00") + np.sort(rng.integers(28 * 1440, size=300))
    ends = starts + rng.integers(1, 400, size=len(starts))
    rows = (f"{start},{end}\n" for start, end in zip(starts, ends, strict=True))
    (folder / "log.csv").write_text("start,end\n" + "".join(rows))
