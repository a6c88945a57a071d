"""The coming days, as many possible futures.

Half the futures draw on the recent days as they were recorded: demand stays as it has been lately.
The other half bring those days to today's level and let that level drift. Neither view is right for
every log, and an equal mix of two forecasts is hard to beat when their merits are unknown.

Days are replayed at a few levels of demand, and a future only picks among the results. So futures
cost next to nothing, and their number does not narrow any range.
"""

import numpy as np
from scipy import sparse

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.feedback import progress
from ...model.features import Feature
from .days import Days, rescaled
from .history import WEEK, History
from .level import MOST_RESCALING, Recent
from .replays import Pool

FUTURES = 2000
#: The drifting level is cut into bands at these shares of its distribution, and each band is
#: replayed at its median. They are finer at the top, where the losses are.
_BANDS = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 1])
#: A small log is rescaled several times over, so that the luck of one draw does not show. This
#: many requests, or draws, are enough.
_ENOUGH_REQUESTS, _MOST_DRAWS = 50_000, 8
#: A replay on the event kernel takes at least this many times as long, so it gets fewer draws.
_KERNEL_SLOWDOWN = 4
#: Growth may take the recent days to this many requests, which need about 4 GB.
_MOST_REQUESTS = 20_000_000


def outlook(
    history: History,
    recent: Recent,
    pool: Pool,
    growth: float,
    rng: np.random.Generator,
) -> Days:
    """Return the replayed days and the futures of a forecast."""
    levels, band = _drifting_levels(recent, rng)
    factors = growth * _factors(history, recent, levels)
    draws = _draws(history, recent, pool, growth)
    variants = []
    for variant in rescaled(history, pool, recent.days, factors, draws, rng):
        variants.append(variant)
        progress("Replaying", len(variants) / (draws * len(factors)))
    recorded, drifting = (
        np.outer(np.tile(of_variant, draws) / draws, recent.weight).ravel()
        for of_variant in (np.append(1, np.zeros(len(levels))), np.append(0, np.diff(_BANDS)))
    )
    chance = (recorded + drifting) / 2
    which = np.vstack([np.zeros_like(band), 1 + band])
    which += len(factors) * rng.integers(draws, size=(FUTURES, 1))
    picked = (which * len(recent.days) + _drawn_days(history, recent, rng)).ravel()
    future = np.repeat(np.arange(FUTURES), recent.days_ahead)
    shares = np.full(len(picked), 1 / recent.days_ahead)
    futures = sparse.csr_array((shares, (future, picked)), shape=(FUTURES, len(chance)))
    return Days(history, pool, recent.days, variants, chance, recorded, futures)


def at_level(
    history: History, recent: Recent, pool: Pool, level: float, rng: np.random.Generator
) -> Days:
    """Return the recent days, each brought to a `level` times today's."""
    factors = level * _every_day(history, recent, recent.to_today)[None]
    draws = _draws(history, recent, pool, level)
    variants = list(rescaled(history, pool, recent.days, factors, draws, rng))
    return Days(history, pool, recent.days, variants, np.tile(recent.weight, draws) / draws)


def _draws(history: History, recent: Recent, pool: Pool, growth: float) -> int:
    requests = history.requests[recent.days].sum() * growth
    if growth > 1 and requests > _MOST_REQUESTS:
        raise OutOfReach(
            f"{growth:g} times the recent days' demand is {requests:,.0f} requests, past the limit "
            f"of {_MOST_REQUESTS:,}; keep fewer days with --from (30% more demand is --growth 1.3)"
        )
    if pool.features & (Feature.PYTHON_POLICY | Feature.OPTIMAL_RULE):
        return 1  # Such a rule is asked about each request from Python.
    draws = min(_ENOUGH_REQUESTS // max(requests, 1), _MOST_DRAWS)
    return max(int(draws // (1 if pool.is_quick else _KERNEL_SLOWDOWN)), 1)


def _drifting_levels(recent: Recent, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Return the level of each band, and the band of each day in half of the futures."""
    shape = (FUTURES // 2, len(recent.drift))
    steps = rng.standard_normal(shape) * np.sqrt(np.diff(recent.drift, prepend=0))
    paths = np.cumsum(steps, axis=1)[:, np.arange(recent.days_ahead) // WEEK]
    paths += recent.bandwidth * rng.standard_normal(paths.shape)
    # The variances are only estimates, which turns the normal distribution into Student's.
    paths *= np.sqrt(recent.freedom / rng.chisquare(recent.freedom, (len(paths), 1)))
    levels = np.exp(np.quantile(paths, (_BANDS[:-1] + _BANDS[1:]) / 2))
    return levels, np.searchsorted(np.quantile(paths, _BANDS[1:-1]), paths)


def _every_day(history: History, recent: Recent, factor: Floats) -> Floats:
    """Extend a factor on the recent days to the others, whose long stays reach into them."""
    return np.asarray(np.interp(np.arange(len(history.work)), recent.days, factor))


def _factors(history: History, recent: Recent, levels: Floats) -> Floats:
    """Return the factor on each of the log's days: as recorded, and then at each level."""
    to_today = _every_day(history, recent, recent.to_today * recent.toward_usual)
    drifted = np.outer(np.minimum(levels, MOST_RESCALING), to_today)
    if history.ceiling is not None:
        # The changes of level in a bounded log are dips, which say nothing of how far it may rise.
        drifted = np.minimum(drifted, _every_day(history, recent, recent.to_highest))
    return np.vstack([np.ones_like(to_today), drifted])


def _drawn_days(history: History, recent: Recent, rng: np.random.Generator) -> Ints:
    """Draw each future's days with its own random weights: Rubin's Bayesian bootstrap.

    So futures differ as much as other logs of this length would. Long stays tie a day to its
    neighbours, so days are drawn in runs as long as the system takes to fill.
    """
    count = len(recent.days)
    run = int(np.clip(history.fill_days, 1, max(count // 3, 1)))
    weights = rng.gamma(recent.weight * recent.effective_days / run, size=(FUTURES, count))
    weights += np.finfo(float).tiny
    runs = -(-recent.days_ahead // run)
    below = np.cumsum(weights, axis=1)
    marks = rng.random((FUTURES, runs)) * below[:, -1:]
    middles = np.array([row.searchsorted(each) for row, each in zip(below, marks, strict=True)])
    days = (middles[:, :, None] + np.arange(run) - run // 2).reshape(FUTURES, -1)
    reflected = np.pad(np.arange(count), run, "symmetric")
    return np.asarray(reflected[run + days[:, : recent.days_ahead]])
