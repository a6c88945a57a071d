"""The system as a plain SimPy model: the reference for every other method, and open to users.

Each class has a source process. Capacity is not a `simpy.Container`, because that would make
every request wait, and in strict order.
"""

import heapq
from collections import OrderedDict
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from operator import attrgetter
from random import Random
from typing import ClassVar

import simpy

from ...common import checks
from .simpy_run import Place, Run
from .variates import slot_at

_Process = Generator[simpy.Event, None, None]


@dataclass(eq=False, slots=True)
class Request:
    """One request, as the hooks of a `SimPyModel` see it.

    Attributes
    ----------
    name
        Of its class.
    arrived, started
        When it first arrived, and when it started; None until it does.
    duration
        How long it will hold its class's own size. A hook may change this before it starts.
    attempts
        How many it has made, counting the present one.
    """

    name: str
    arrived: float
    duration: float
    started: float | None = None
    attempts: int = 0
    _class: int = field(default=0, repr=False)
    _joined: float = field(default=0.0, repr=False)


class SimPyModel:
    """One run of a scenario. Subclass it, override some hooks, and pass the class as `model`.

    Each run gets a new instance. A stationary start begins at a negative time, and nothing is
    counted or charged until time 0.

    Attributes
    ----------
    env
        The SimPy environment. Times are in hours if the scenario has units.
    rng
        The run's `random.Random`. Draw from it, and one seed gives one result.
    warm_up
        Set this on a subclass whose memory is longer than the scenario's holding times.
    """

    warm_up: ClassVar[float | None] = None

    def __init__(self, run: Run) -> None:
        self.env: simpy.Environment = run.env
        self.rng: Random = run.rng
        self._run, self._model = run, run.model
        self._places: dict[Request, Place] = {}
        self._waiting = [OrderedDict[Request, None]() for _ in run.model.names]
        self._has_news_for_queue = False
        self.setup()
        for j, name in enumerate(run.model.names):
            for _ in range(run.start[j]):
                left = run.holding[j].remaining(self.rng)
                run.present[j] += 1
                self._seize(Request(name, self.env.now, left, _class=j), run.places[j][0])
            self.env.process(self._source(j))
        for r, closures in enumerate(run.model.closures):
            if closures:
                self.env.process(self._shifts(r, closures.every, closures.steps.tolist()))

    # Hooks.

    def setup(self) -> None:
        """Called once, before any request: make your own state and processes here."""

    def on_attempt(self, request: Request) -> None:
        """Called as a request arrives or retries, before it is admitted or refused."""

    def admits(self, request: Request) -> bool:
        """Say whether a request that `fits` may start. By default the scenario's policy decides."""
        return self._run.rule_admits(request._class)

    def on_start(self, request: Request) -> None:
        """Called once a request holds its units."""

    def on_end(self, request: Request) -> None:
        """Called once a request has given its units back."""

    def on_loss(self, request: Request) -> None:
        """Called once a request is lost, and its blocking cost has been charged."""

    # What hooks can see and do.

    @property
    def in_progress(self) -> list[Request]:
        """The requests that hold units, in the order in which they started."""
        return list(self._places)

    def fits(self, request: Request) -> bool:
        """Say whether the capacity, reserves and thresholds leave room for its class's own size."""
        return self._run.fits(self._run.places[request._class][0])

    def end(self, request: Request) -> None:
        """Take back a request's units at once, if it holds any."""
        if (place := self._places.pop(request, None)) is not None:
            self._run.change(place, -1)
            self._run.present[request._class] -= 1
            self._run.note("departure", request._class, None)
            self._tell_queue()
            self.on_end(request)

    def charge(self, cost: float) -> None:
        """Add to the run's shadow cost."""
        self._run.charge(checks.named("charge", checks.non_negative, cost))

    def count(self, name: str, amount: float = 1) -> None:
        """Add to a count of your own. The result gives its mean over the horizon."""
        self._run.count_own(str(name), checks.named("count", checks.non_negative, amount))

    # The life of a request.

    def _source(self, j: int) -> _Process:
        """Offer class `j` as a Poisson stream of batches, one stretch of its rate at a time."""
        env, run, sources = self.env, self._run, self._model.sources[j]
        for rate, until in run.batch_rates(j):
            while rate and (gap := self.rng.expovariate(rate)) < until - env.now:
                yield env.timeout(gap)
                # The rate is that of all sources when idle, and a busy one sends nothing.
                if sources and self.rng.random() * sources < run.present[j]:
                    continue
                for _ in range(run.batch_size(j)):
                    run.count_request(j)
                    duration = run.holding[j].whole(self.rng)
                    self._attempt(Request(self._model.names[j], env.now, duration, _class=j))
            yield env.timeout(max(until - env.now, 0))

    def _attempt(self, request: Request) -> None:
        j, event = request._class, "retry" if request.attempts else "arrival"
        request.attempts += 1
        request._joined = self.env.now
        self.on_attempt(request)
        if not (started := self._try_to_start(request)):
            if self._model.wait[j] and self._run.has_place_in_queue():
                self._waiting[j][request] = None
                self._run.count_queue(j, +1)
                self.env.process(self._patience(request))
            else:
                self._fail(request)
        self._run.note(event, j, started)

    def _try_to_start(self, request: Request) -> bool:
        for place in self._run.places[request._class]:
            if self._run.fits(place) and (place.is_overflow or self.admits(request)):
                self._run.count_start(place, request.arrived, request._joined)
                self._seize(request, place)
                return True
        return False

    def _seize(self, request: Request, place: Place) -> None:
        request.started, self._places[request] = self.env.now, place
        self._run.change(place, +1)
        holding = self.env.timeout(request.duration * place.slowdown)
        holding.callbacks.append(lambda _: self.end(request))
        self.on_start(request)

    def _fail(self, request: Request) -> None:
        """An attempt was refused or gave up waiting: the request tries again, or is lost."""
        retry = self._model.retry[request._class]
        may_retry = retry and request.attempts != retry.max_attempts
        if retry and may_retry and self.rng.random() < retry.probability:
            mean_delay = retry.mean_delay * retry.backoff ** (request.attempts - 1)
            self.env.process(self._retry(request, self.rng.expovariate(1 / mean_delay)))
        else:
            self._run.count_loss(request._class)
            self.on_loss(request)

    def _retry(self, request: Request, delay: float) -> _Process:
        yield self.env.timeout(delay)
        self._run.count("retries", request._class)
        self._attempt(request)

    def _patience(self, request: Request) -> _Process:
        j = request._class
        if (patience := self._run.patience(j)) is None:
            return
        yield self.env.timeout(patience)
        # Units that come free at this very instant are offered first.
        yield self.env.timeout(0)
        self._serve_queue()
        if request in self._waiting[j]:
            self._leave_queue(request)
            self._run.count("abandoned", j)
            self._fail(request)
            self._run.note("abandonment", j, False)

    def _leave_queue(self, request: Request) -> None:
        del self._waiting[request._class][request]
        self._run.count_queue(request._class, -1)

    def _tell_queue(self) -> None:
        """Serve the queue once everything else at this instant has given back its units."""
        if self._run.waiting:
            self._has_news_for_queue = True
            self.env.timeout(0).callbacks.append(lambda _: self._serve_queue())

    def _serve_queue(self) -> None:
        """Start the first of the waiting that can start, until none can."""
        if self._has_news_for_queue:
            self._has_news_for_queue = False
            while request := next(filter(self._try_to_start, self._next_in_line()), None):
                self._leave_queue(request)
                self._run.note("start", request._class, True)

    def _next_in_line(self) -> Iterator[Request]:
        """Yield in the queue's order. Only a subclass tells the requests of a class apart."""
        depth = 1 if type(self).admits is SimPyModel.admits else None
        by_class = [
            islice(waiting, depth)
            for waiting, places in zip(self._waiting, self._run.places, strict=True)
            if waiting and any(map(self._run.fits, places))
        ]
        if self._model.queue.order == "priority":
            return chain(*by_class)
        return iter(heapq.merge(*by_class, key=attrgetter("_joined")))

    def _shifts(self, r: int, every: float, closed: list[int]) -> _Process:
        """Follow the schedule of resource `r`. Calls in progress finish when it falls."""
        slot, _ = slot_at(self.env.now, every)
        while slot * every < self._model.horizon:
            yield self.env.timeout(max(slot * every - self.env.now, 0))
            self._run.closed[r] = closed[slot % len(closed)]
            self._tell_queue()
            slot += 1
