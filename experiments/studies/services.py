"""Does offering more services give a smaller variance of cost?

Jormakka and Ghosh leave this open. Here 36 units of offered load on a capacity of 48 are split
evenly among one to four services, which differ in one respect at a time. The costs are then
scaled to a common mean, so what is compared is the standard deviation ÷ the mean.
"""

from collections.abc import Callable
from itertools import cycle

from matplotlib.figure import Figure

import blockcost as bc

CAPACITY, LOAD, HORIZON = 48, 36, 50
COUNTS = (1, 2, 3, 4)
#: The size, the mean holding time and the cost per unit of work of service j = 0, 1, ...
MIXES: dict[str, Callable[[int], tuple[float, float, float]]] = {
    "longer": lambda j: (4, 2**j, 1),
    "larger": lambda j: (4 + 2 * j, 1, 1),
    "costlier": lambda j: (4, 1, 2**j),
    "alike": lambda j: (4, 1, 1),
    "smaller": lambda j: (4 - j, 1, 1),
    "shorter": lambda j: (4, 2**-j, 1),
    "alike, own pools": lambda j: (4, 1, 1),
}


def scenario(mix: str, count: int) -> bc.LossSystem:
    """Return `count` services that offer equal shares of the load."""
    classes = [
        bc.TrafficClass(
            name=f"service {j + 1}",
            arrival_rate=LOAD / count / (size * holding),
            mean_holding=holding,
            size=size,
            blocking_cost=price * size * holding,
        )
        for j, (size, holding, price) in enumerate(map(MIXES[mix], range(count)))
    ]
    system = bc.LossSystem(capacity=CAPACITY, horizon=HORIZON, classes=tuple(classes))
    if "own pools" in mix:
        limits = {traffic.name: CAPACITY / count for traffic in classes}
        return system.replace(policy=bc.Thresholds(limits=limits))
    return system


def spread(system: bc.LossSystem) -> float:
    """Return the exact sd ÷ mean of the shadow cost."""
    moments = bc.solve(system).moments
    assert moments is not None
    return moments["sd"] / moments["mean"]


def study() -> dict[str, list[float]]:
    """Return the spread for each mix and number of services."""
    return {mix: [spread(scenario(mix, count)) for count in COUNTS] for mix in MIXES}


def figure() -> Figure:
    """Draw the study."""
    picture = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = picture.subplots()
    for (mix, spreads), marker in zip(study().items(), cycle("os^Dv<>")):
        axes.plot(COUNTS, spreads, marker=marker, label=mix)
    axes.set(title="More services can raise or lower the spread of cost", xticks=COUNTS)
    axes.set(xlabel="Number of services", ylabel="sd ÷ mean of the cost", ylim=(0, None))
    picture.legend(title="Each further\nservice is", loc="outside right center")
    return picture


if __name__ == "__main__":
    figure().savefig("services.png")
