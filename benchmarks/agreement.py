"""Each specialised kernel against exact answers, on far more runs than the tests can afford."""

import math
import warnings

from blockcost.analytic.cost.moments import shadow_moments
from blockcost.model.compiled import compile_scenario
from blockcost.sim.simulate import Simulator
from blockcost.stats.goodness_of_fit import goodness_of_fit
from timing import workload
from workloads import header, reference, row

import blockcost as bc

RUNS = 10**8
LONG_RUN_REQUESTS = 10**9
#: So many classes each have a billionth of the requests.
RARE_CLASSES, RARE_SHARE = 2000, 1e-9


def calls(rate, name="a", **more):
    return bc.TrafficClass(name=name, arrival_rate=rate, mean_holding=1, **more)


PROFILE = {"every": 1, "rates": [2, 7]}
SHORT = {
    "uniformized": reference("link").replace(horizon=2),
    "look-ahead": bc.LossSystem(
        capacity=5,
        horizon=2,
        start="empty",
        classes=[calls(PROFILE), calls(1, "b", size=2, blocking_cost=3)],
    ),
    "first-come": bc.LossSystem(
        capacity={"every": 1, "units": [3, 2]},
        horizon=2,
        start="empty",
        queue={"places": 3},
        classes=[calls(PROFILE, wait={"mean_patience": 0.5})],
    ),
}
LONG = {
    "look-ahead": reference("link"),
    "first-come": workload("M/M/20"),
}


def simulated(kernel, scenario, runs):
    simulator = Simulator(compile_scenario(scenario))
    simulator.use(kernel, runs)
    return simulator.run(runs, 1)


def distributions():
    header(f"{RUNS:.0e} runs", "Mean cost", "Exact", "p-value", "Greatest gap in the cdf")
    for kernel, scenario in SHORT.items():
        found = simulated(kernel, scenario, RUNS).laws["shadow"]
        exact = bc.solve(scenario).shadow._law  # noqa: SLF001
        fit = goodness_of_fit(found, exact)
        means = (f"{mean:.5f}" for mean in (found.mean().value, exact.mean()))
        row(kernel, *means, f"{fit.p_value:.2f}", f"{fit.distance:.1e}")


def long_runs():
    header(f"One run of {LONG_RUN_REQUESTS:.0e} requests", "Cost", "Exact", "Standard deviations")
    for kernel, scenario in LONG.items():
        rate = sum(each.arrival_rate for each in scenario.classes)
        scenario = scenario.replace(horizon=LONG_RUN_REQUESTS / rate)
        cost = simulated(kernel, scenario, 1).laws["shadow"].mean().value
        mean, variance = shadow_moments(compile_scenario(scenario))
        row(kernel, f"{cost:,.0f}", f"{mean:,.0f}", f"{(cost - mean) / math.sqrt(variance):+.1f}")


def rare_classes():
    """Both kernels draw their requests alike, so one stands for the two."""
    header(f"Classes at {RARE_SHARE:g} of the rate", "Requests", "Expected", "Standard deviations")
    rare = [calls(RARE_SHARE, f"r{j}") for j in range(RARE_CLASSES)]
    scenario = bc.LossSystem(capacity=2, horizon=1e7, start="empty", classes=[calls(1), *rare])
    runs = round(LONG_RUN_REQUESTS / scenario.horizon)
    found = simulated("look-ahead", scenario, runs).summary.tally["lost"].sums[0, 1:].sum()
    mean = RARE_CLASSES * RARE_SHARE * LONG_RUN_REQUESTS
    row("look-ahead", f"{found:,.0f}", f"{mean:,.0f}", f"{(found - mean) / math.sqrt(mean):+.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BlockcostWarning)
    for part in (distributions, long_runs, rare_classes):
        part()
