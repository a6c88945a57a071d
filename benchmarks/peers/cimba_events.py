"""A cimba model in its faster style: scheduled events rather than processes."""

import cimba as cb


class Link(cb.Model):
    horizon: cb.Param[float]
    table: cb.Array[int]
    used: int = 0
    cell: int = 0
    offered: cb.Output[float]
    cost: cb.Output[float]

    @cb.on_start
    def clear(self):
        self.offered = 0.0
        self.cost = 0.0


class Source(cb.Model):
    link: cb.Ref[Link]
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
        link = self.link
        # Events that reschedule themselves outlive the window, so the clock must stop them.
        if cb.now() <= link.horizon:
            cb.schedule(self.arrive, cb.random.exponential(self.gap))
            link.offered += 1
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
        self.link.used -= self.size
        self.link.cell -= self.stride


class World(cb.Model):
    link: Link
    sources: list[Source]


def simulate(system, runs):
    world, link = World(), Link()
    link.horizon, link.table = system.horizon, cb.Array(system.table.tolist())
    sources = [Source() for _ in system.rate]
    for j, source in enumerate(sources):
        source.link, source.bit = link, 1 << j
        source.gap, source.holding, source.cost = (
            float(1 / system.rate[j]),
            float(system.holding[j]),
            float(system.cost[j]),
        )
        source.size, source.occupancy_limit, source.stride = (
            int(system.size[j]),
            int(system.occupancy_limit[j]),
            int(system.stride[j]),
        )
    world.link, world.sources = link, sources
    experiment = cb.Experiment(
        world, replications=runs, window=cb.Window(duration=system.horizon), seed=1
    )
    found = experiment.run(workers=1)[link]
    return found.cost.values.ravel(), found.offered.values.sum()
