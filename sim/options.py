"""What a user may ask of a simulation, checked before any work is done."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..common import checks, files, limits
from ..common.errors import InputError
from ..model import units
from .execution.executors import seed_from

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


@dataclass(frozen=True)
class Options:
    """The arguments of `blockcost.simulate` that say how to simulate. It describes them."""

    runs: int | None = None
    rng: Seed = None
    engine: str = "auto"
    workers: int | None = None
    executor: Executor | None = None
    rel_error: float | None = None
    max_seconds: float | None = None
    checkpoint: files.PathLike | None = None
    samples: bool = False
    trace: bool = False

    def __post_init__(self) -> None:
        most = limits.SAMPLES if self.samples else limits.RUNS
        checked = {
            "runs": checks.optional("runs", checks.whole, self.runs, 1, most),
            "workers": checks.optional("workers", checks.whole, self.workers, 1, limits.WORKERS),
            "rel_error": checks.optional("rel_error", checks.fraction, self.rel_error),
            "max_seconds": checks.optional("max_seconds", units.in_unit, self.max_seconds, "s"),
            "rng": None if self.rng is None else seed_from(self.rng),
        }
        vars(self).update(checked)
        if self.checkpoint is not None:
            if self.samples or self.trace:
                raise InputError(
                    "checkpoint: it cannot hold samples or a trace; drop one or the other"
                )
            files.check_new_file(self.checkpoint, overwrite=True)
