"""A user's Python policy, as the solvers and engines ask it."""

import copy
import traceback
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError, shown
from ..common.lattice import as_fraction
from .policies import PolicyFunction, State, policy_name
from .scenario import LossSystem, resources
from .traffic import TrafficClass


class _Resource(NamedTuple):
    name: str
    held: list[int]  #: steps by class
    step: int  #: this and `capacity` are in units times `denominator`
    capacity: int
    denominator: int


class UserPolicy:
    """Shows a policy the state in the user's own units, and checks what it answers.

    Callers ask only about requests that fit, so no policy can admit beyond capacity.
    """

    def __init__(
        self,
        function: PolicyFunction,
        system: LossSystem,
        size: NDArray[np.int64],
        steps: Sequence[Fraction],
    ) -> None:
        self.function, self.system = function, system
        self.name = policy_name(function)
        self.can_be_copied = self.snapshot() is not None
        self._classes = system.classes
        self._names = [traffic.name for traffic in system.classes]
        self._named_resources = isinstance(system.capacity, Mapping)
        # Whole numbers over one denominator, so that 3 × 0.1 in use leaves exactly 0.7 of 1 free.
        self._resources = []
        for r, (name, units) in enumerate(resources(system).items()):
            denominator = steps[r].denominator * as_fraction(units).denominator
            step, held = int(steps[r] * denominator), size[:, r].tolist()
            capacity = int(as_fraction(units) * denominator)
            self._resources.append(_Resource(name, held, step, capacity, denominator))

    @property
    def declared_stateful(self) -> bool | None:
        """What the policy's optional ``stateful`` attribute says of its having a memory."""
        return getattr(self.function, "stateful", None)

    def snapshot(self) -> bytes | None:
        """Return the policy and its memory as bytes; None if it holds what cannot be copied."""
        try:
            return bytes(cloudpickle.dumps(self.function))
        except Exception:
            return None

    def __getstate__(self) -> dict[str, object]:
        # Plain pickle, which most executors use, cannot carry a lambda or a closure.
        return self.__dict__ | {"function": cloudpickle.dumps(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, function=cloudpickle.loads(state["function"]))

    def fresh(self) -> Self:
        """Return a copy whose memory, if it has one, is not shared with this one."""
        return copy.copy(self) if self.can_be_copied else self

    def admits(
        self,
        calls: Sequence[int],
        j: int,
        time: float | None = None,
        used: Sequence[int] | None = None,
        closed: Sequence[int] | None = None,
        traffic: TrafficClass | None = None,
    ) -> bool:
        """Ask about a request of class `j`. Raises `ClockNeeded` if it reads a missing time.

        `used` gives the steps in use by resource, where overflow keeps `calls` from telling, and
        `closed` the steps that a schedule has taken out of service. `traffic` is shown in place of
        the class, for a request of another size.
        """
        state = self._state(calls, time, used, closed)
        try:
            answer = self.function(state, traffic or self._classes[j])
        except (Exception, SystemExit) as error:
            # The first frame is this one. With no other, the call itself failed.
            frames = traceback.extract_tb(error.__traceback__)[1:]
            remedy = (
                f"see {Path(frames[-1].filename).name}, line {frames[-1].lineno}"
                if frames
                else "it must take a state and a class"
            )
            raise InputError(
                f"policy {self.name} raised {type(error).__name__}: {error}"
                f" {self._asked(state, j)}; {remedy}"
            ) from error
        if not isinstance(answer, bool | np.bool_):
            raise InputError(
                f"policy {self.name} returned {shown(answer)} {self._asked(state, j)}; "
                "return True or False"
            )
        return bool(answer)

    def _state(
        self,
        calls: Sequence[int],
        time: float | None,
        steps_used: Sequence[int] | None,
        closed: Sequence[int] | None,
    ) -> State:
        used, free = {}, {}
        for r, (name, held, step, capacity, denominator) in enumerate(self._resources):
            steps = steps_used[r] if steps_used else sum(map(int.__mul__, held, calls))
            unavailable = steps + (closed[r] if closed else 0)
            used[name] = steps * step / denominator
            free[name] = max(capacity - unavailable * step, 0) / denominator
        by_name = dict(zip(self._names, calls, strict=True))
        if self._named_resources:
            return State(by_name, used, free, time)
        return State(by_name, used[""], free[""], time)

    def _asked(self, state: State, j: int) -> str:
        return f"for class {shown(self._names[j])} with calls {shown(state.calls)}"
