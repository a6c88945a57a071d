"""What a plan is asked, once its arguments are checked."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from ....common import checks
from ....common.errors import OutOfReach
from ....model.compiled import Model
from ....model.stability import Overloaded
from ....sim.execution.executors import seed_from
from ....sim.options import Options, Seed
from ..comparison import METHODS
from .candidates import Candidates
from .targets import Targets


@dataclass(frozen=True)
class Effort:
    """How the user wants candidates to be evaluated."""

    method: str
    most_runs: int | None  #: for one candidate; None to limit the whole plan's time instead
    seed: int
    workers: int | None
    executor: Executor | None

    @classmethod
    def checked(
        cls,
        method: str,
        runs: int | None,
        rng: Seed,
        workers: int | None,
        executor: Executor | None,
    ) -> Self:
        """Check the arguments of `plan`."""
        method = checks.named("method", checks.one_of, method, METHODS, "method")
        options = Options(runs=runs, rng=rng, workers=workers, executor=executor)
        seed = seed_from(options.rng)
        return cls(method, options.runs, seed, options.workers, executor)

    @contextmanager
    def unless_exact_is_required(self) -> Iterator[None]:
        """Leave a block if its exact method gives up, so that simulation can take over."""
        try:
            yield
        except Overloaded:
            raise
        except OutOfReach as error:
            if self.method == "exact":
                raise OutOfReach(f"no exact plan, because {error}; leave out --method") from None


@dataclass(frozen=True)
class Question:
    """The candidates, what they must achieve, and how to find out."""

    model: Model  #: the scenario as it was given
    candidates: Candidates
    targets: Targets
    unit_cost: float | None
    effort: Effort
