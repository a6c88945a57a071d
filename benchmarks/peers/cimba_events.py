"""cimba models in its faster style: scheduled events rather than processes.

There are three, so that none pays for what its workloads do not need: a link, a queue, and a
network with any traffic. Events that reschedule themselves outlive the window, so the clock must
stop them.
"""

import math

import cimba as cb
import numpy as np


class Totals(cb.Model):
    horizon: cb.Param[float]
    table: cb.Array[int]
    used_by_resource: cb.Array[int]
    used: int = 0
    cell: int = 0
    requests: cb.Output[float]
    cost: cb.Output[float]

    @cb.on_start
    def clear(self):
        self.requests = 0.0
        self.cost = 0.0


class LinkSource(cb.Model):
    totals: cb.Ref[Totals]
    gap: cb.Param[float]
    holding: cb.Param[float]
    cost: cb.Param[float]
    size: cb.Param[int]
    occupancy_limit: cb.Param[int]
    stride: cb.Param[int]
    bit: cb.Param[int]

    @cb.on_start
    def begin(self):
        cb.schedule(self.arrive, cb.random.exponential(self.gap))

    @cb.event
    def arrive(self):
        link = self.totals
        if cb.now() <= link.horizon:
            cb.schedule(self.arrive, cb.random.exponential(self.gap))
            link.requests += 1
            if (
                link.table[link.cell] & self.bit != 0
                if self.stride
                else link.used <= self.occupancy_limit
            ):
                link.used += self.size
                link.cell += self.stride
                cb.schedule(self.depart, cb.random.exponential(self.holding))
            else:
                link.cost += self.cost

    @cb.event
    def depart(self):
        self.totals.used -= self.size
        self.totals.cell -= self.stride


class QueueSource(cb.Model):
    """Those who wait are only counted. Their patience has no memory, so one timer serves them all:
    it ticks as for a full queue, and each tick picks a place."""

    totals: cb.Ref[Totals]
    gap: cb.Param[float]
    holding: cb.Param[float]
    cost: cb.Param[float]
    servers: cb.Param[int]
    places: cb.Param[int]
    tick: cb.Param[float]

    @cb.on_start
    def begin(self):
        cb.schedule(self.arrive, cb.random.exponential(self.gap))
        cb.schedule(self.give_up, cb.random.exponential(self.tick))

    @cb.event
    def arrive(self):
        queue = self.totals
        if cb.now() <= queue.horizon:
            cb.schedule(self.arrive, cb.random.exponential(self.gap))
            queue.requests += 1
            if queue.used < self.servers:
                cb.schedule(self.depart, cb.random.exponential(self.holding))
            if queue.used < self.servers + self.places:
                queue.used += 1
            else:
                queue.cost += self.cost

    @cb.event
    def depart(self):
        self.totals.used -= 1
        if self.totals.used >= self.servers:
            cb.schedule(self.depart, cb.random.exponential(self.holding))

    @cb.event
    def give_up(self):
        queue = self.totals
        if cb.now() <= queue.horizon:
            cb.schedule(self.give_up, cb.random.exponential(self.tick))
            if cb.random.dice(1, self.places) <= queue.used - self.servers:
                queue.used -= 1
                queue.cost += self.cost


class NetworkSource(cb.Model):
    totals: cb.Ref[Totals]
    every: cb.Param[float]
    holding: cb.Param[float]
    mu: cb.Param[float]
    sigma: cb.Param[float]
    cost: cb.Param[float]
    rates: cb.Array[float]
    recorded: cb.Array[float]
    resources: cb.Array[int]
    sizes: cb.Array[int]
    limits: cb.Array[int]

    @cb.function
    def gap(self) -> float:
        left = cb.random.exponential(1.0)
        if len(self.rates) == 1:
            return left / self.rates[0]
        time = cb.now()
        slot = int(time / self.every)
        while True:
            rate, ends = self.rates[slot % len(self.rates)], (slot + 1) * self.every
            if left < rate * (ends - time):
                return time + left / rate - cb.now()
            left, time, slot = left - rate * (ends - time), ends, slot + 1

    @cb.on_start
    def begin(self):
        cb.schedule(self.arrive, self.gap())

    @cb.event
    def arrive(self):
        network = self.totals
        if cb.now() > network.horizon:
            return
        cb.schedule(self.arrive, self.gap())
        network.requests += 1
        for n in range(len(self.resources)):
            if network.used_by_resource[self.resources[n]] > self.limits[n]:
                network.cost += self.cost
                return
        for n in range(len(self.resources)):
            network.used_by_resource[self.resources[n]] += self.sizes[n]
        if len(self.recorded) > 1:
            cb.schedule(self.depart, self.recorded[cb.random.dice(0, len(self.recorded) - 1)])
        elif self.sigma > 0:
            cb.schedule(self.depart, cb.random.lognormal(self.mu, self.sigma))
        else:
            cb.schedule(self.depart, cb.random.exponential(self.holding))

    @cb.event
    def depart(self):
        for n in range(len(self.resources)):
            self.totals.used_by_resource[self.resources[n]] -= self.sizes[n]


class Link(cb.Model):
    totals: Totals
    sources: list[LinkSource]


class Queue(cb.Model):
    totals: Totals
    sources: list[QueueSource]


class Network(cb.Model):
    totals: Totals
    sources: list[NetworkSource]


def _made(kind, **fields):
    model = kind()
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            value = cb.Array(value.tolist() or [0.0])
        setattr(model, name, value.item() if isinstance(value, np.generic) else value)
    return model


def _source(system, j, totals):
    shared = {"totals": totals, "holding": system.holding[j], "cost": system.cost[j]}
    if not system.is_papers_model_link:
        (resources,), sigma = np.nonzero(system.size[j]), system.sigma[j]
        return _made(
            NetworkSource,
            **shared,
            every=system.every,
            mu=math.log(system.holding[j]) - sigma**2 / 2,
            sigma=sigma,
            rates=system.rates[j],
            recorded=system.values[j],
            resources=resources,
            sizes=system.size[j, resources],
            limits=system.occupancy_limit[j, resources],
        )
    shared["gap"], limit = 1 / system.rates[j, 0], system.occupancy_limit[j, 0]
    if system.places:
        tick = system.patience / system.places
        return _made(QueueSource, **shared, servers=limit + 1, places=system.places, tick=tick)
    size, stride = system.size[j, 0], system.stride[j]
    return _made(LinkSource, **shared, size=size, occupancy_limit=limit, stride=stride, bit=1 << j)


def simulate(system, runs):
    unused = np.zeros_like(system.size[0])
    totals = _made(Totals, horizon=system.horizon, table=system.table, used_by_resource=unused)
    sources = [_source(system, j, totals) for j in range(len(system.cost))]
    kind = Queue if system.places else Link if system.is_papers_model_link else Network
    world, window = _made(kind, totals=totals, sources=sources), cb.Window(duration=system.horizon)
    found = cb.Experiment(world, replications=runs, window=window, seed=1).run(workers=1)[totals]
    return found.cost.values.ravel(), found.requests.values.sum()
