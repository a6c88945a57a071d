"""An ordinary SimPy model: a process per source and per call."""

import random

import simpy


class Link:
    def __init__(self, system, rng):
        self.env, self.rng, self.table = simpy.Environment(), rng, system.table.tolist()
        self.used = self.cell = self.offered = self.cost = 0
        columns = (column.tolist() for column in system.link_columns)
        for j, traffic in enumerate(zip(*columns, strict=True)):
            self.env.process(self.source(j, *traffic))

    def source(self, j, rate, holding, cost, size, occupancy_limit, stride):
        while True:
            yield self.env.timeout(self.rng.expovariate(rate))
            self.offered += 1
            if self.table[self.cell] >> j & 1 if stride else self.used <= occupancy_limit:
                self.used += size
                self.cell += stride
                self.env.process(self.call(holding, size, stride))
            else:
                self.cost += cost

    def call(self, holding, size, stride):
        yield self.env.timeout(self.rng.expovariate(1 / holding))
        self.used -= size
        self.cell -= stride


def simulate(system, runs):
    rng, costs, offered = random.Random(1), [], 0
    for _ in range(runs):
        link = Link(system, rng)
        link.env.run(until=system.horizon)
        costs.append(link.cost)
        offered += link.offered
    return costs, offered
