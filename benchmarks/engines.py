"""Offered calls per CPU second on one core: blockcost beside cimba, SimPy and plain C.

Every workload starts empty, since the peers have no stationary start. A time counts only if the
mean cost agrees with the exact one. Give a path to draw the chart there.
"""

import math
import sys
import warnings
from pathlib import Path

import numpy as np
from blockcost.analytic.cost.moments import shadow_moments
from blockcost.model.compiled import compile_scenario
from blockcost.report import colours, figures
from blockcost.report.page import Chart
from peers import Plain, c_loop, cimba_events, simpy_by_hand
from workloads import cpu_timed, header, nudged, reference, row, two_classes

import blockcost as bc

SECONDS = 1.5
WORKLOADS = {
    "link": reference("link"),
    "backbone": reference("backbone"),
    "many-classes": reference("many-classes"),
    "reservation": reference("reservation"),
    "optimal table": reference("premium").replace(policy="optimal"),
    "500-fold holding": two_classes(20, 20, (500, 0.002, 1, 1), (6, 1, 3, 4)),
    "500-fold, brief class nearly idle": two_classes(20, 100, (6, 0.002, 1, 1), (6, 1, 3, 4)),
    "10,000 units": two_classes(10_000, 10, (6000, 1, 1, 1), (4000, 1, 1, 3)),
}


def through_the_api(scenario, runs, engine="compiled"):
    found = bc.simulate(scenario, runs=runs, rng=1, workers=1, engine=engine)
    return found.shadow.mean().value, found.arrivals


def peer(module):
    def simulate(scenario, runs):
        costs, offered = module.simulate(Plain.of(scenario), runs)
        return np.mean(costs), offered

    return simulate


TOOLS = {
    "blockcost": through_the_api,
    "C loop": peer(c_loop),
    "cimba": peer(cimba_events),
    "SimPy": peer(simpy_by_hand),
}


def speed(simulate, scenario, exact):
    """Raise the runs until they take long enough to time, which also warms any compiler."""
    runs, seconds = 2, 0.0
    simulate(scenario, runs)
    while seconds < SECONDS / 2:
        runs = math.ceil(runs * min(SECONDS / seconds, 30)) if seconds else runs
        (mean, offered), seconds = cpu_timed(simulate, scenario, runs)
    if exact and abs(mean - exact[0]) > 4.5 * math.sqrt(exact[1] / runs):
        raise SystemExit(f"mean cost {mean} over {runs} runs, but the exact one is {exact[0]}")
    return offered / seconds


def draw(speeds, axes):
    for t, tool in enumerate(TOOLS):
        rows = np.arange(len(speeds)) + 0.2 * t - 0.3
        axes.barh(
            rows,
            [found[tool] for found in speeds.values()],
            0.2,
            label=tool,
            color=colours.PALETTE[t],
        )
    axes.set_yticks(range(len(speeds)), list(speeds))
    axes.set(xscale="log", xlabel="Offered calls per CPU second", ylim=(len(speeds) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), columnspacing=1)


def main():
    warnings.simplefilter("ignore", bc.BlockcostWarning)
    speeds = {}
    header("Workload", *(f"{tool}, M/s" for tool in TOOLS), "× C", "× cimba", "× SimPy")
    for name, scenario in WORKLOADS.items():
        scenario = scenario.replace(start="empty")
        exact = shadow_moments(compile_scenario(scenario))
        scenario = nudged(scenario) if name == "many-classes" else scenario
        found = speeds[name] = {
            tool: speed(simulate, scenario, exact) for tool, simulate in TOOLS.items()
        }
        ours, *others = found.values()
        row(
            name,
            *(f"{rate / 1e6:.3g}" for rate in found.values()),
            *(f"{ours / rate:,.0f}" for rate in others),
        )

    link, backbone = reference("link"), reference("backbone")
    profile = {"every": 1, "rates": [6 + 3 * math.sin(math.pi * hour / 12) for hour in range(24)]}
    empirical = {"law": "empirical", "values": np.random.default_rng(1).lognormal(size=500)}
    real = link.replace(
        horizon=24,
        start="empty",
        classes=[link.classes[0].replace(arrival_rate=profile, holding=empirical), link.classes[1]],
    )
    header("blockcost's own engines", "Compiled, M/s", "SimPy, M/s", "Ratio")
    for name, scenario in [
        ("backbone", backbone),
        ("link, stationary start", link),
        ("hourly profile, empirical holding", real),
    ]:
        moments = None if scenario is real else shadow_moments(compile_scenario(scenario))
        fast, slow = (
            speed(lambda s, n, e=e: through_the_api(s, n, e), scenario, moments)
            for e in ("compiled", "simpy")
        )
        row(name, f"{fast / 1e6:.3g}", f"{slow / 1e6:.3g}", f"{fast / slow:,.0f}")
    for path in sys.argv[1:]:
        Path(path).write_bytes(
            figures.render(figures.draw([Chart("", "", lambda axes: draw(speeds, axes))]), "png")
        )


if __name__ == "__main__":
    main()
