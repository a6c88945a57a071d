"""Requests per CPU second on one core: blockcost beside its baseline release, plain C and cimba.

A time counts only if the mean cost is right. It is checked against the exact one where there is
one, and otherwise against the C loop's.
"""

import argparse
import json
import math
import subprocess
from pathlib import Path

import baseline
import numpy as np
import timing
from blockcost.analytic.cost.moments import shadow_moments
from blockcost.model.compiled import compile_scenario
from blockcost.report import colours, figures
from blockcost.report.page import Chart
from peers import Plain, c_loop, cimba_events, simpy_by_hand
from timing import WORKLOADS, Timing, time_blockcost, timed, workload
from workloads import header, reference, row

TOOLS = ("blockcost", baseline.COMMIT, "C loop", "cimba")
#: These have general holding times, or too many states.
WITHOUT_EXACT_COST = ("farm-12", "farm-100", "gpu-cluster", "nsfnet")
MOST_STANDARD_ERRORS = 4.5


def time_peer(module, system):
    def simulate(runs):
        costs, requests = module.simulate(system, runs)
        return np.mean(costs), requests

    return timed(simulate)


def time_baseline(name):
    command = [baseline.python(), timing.__file__, name]
    found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return found and Timing(*found)


def checked_rates(name, timings):
    """Return the rates of some timings, by tool, or stop if one of their answers is wrong."""
    if name in WITHOUT_EXACT_COST:
        costs, _ = c_loop.simulate(Plain.of(workload(name)), 2 * timings["C loop"].runs)
        mean, variance, its_runs = costs.mean(), costs.var(), len(costs)
    else:
        # Classes that merge have the same cost to five digits, and far fewer states.
        exact = reference(name).replace(start="empty") if name == "many-classes" else workload(name)
        (mean, variance), its_runs = shadow_moments(compile_scenario(exact)), math.inf
    for tool, found in timings.items():
        error = math.sqrt(variance * (1 / found.runs + 1 / its_runs))
        if abs(found.mean_cost - mean) > MOST_STANDARD_ERRORS * error:
            raise SystemExit(f"{name}: {tool} found a mean cost of {found.mean_cost}, not {mean}")
    return {tool: found.rate for tool, found in timings.items()}


def compiled_tools(names):
    """Print the main table, and return its rates by workload and tool."""
    header("Workload", *(f"{tool}, M/s" for tool in TOOLS), *(f"× {tool}" for tool in TOOLS[1:]))
    table = {}
    for name in names:
        scenario = workload(name)
        timings = [time_blockcost(scenario), time_baseline(name)]
        timings += [time_peer(peer, Plain.of(scenario)) for peer in (c_loop, cimba_events)]
        answered = {tool: found for tool, found in zip(TOOLS, timings, strict=True) if found}
        rates = table[name] = checked_rates(name, answered)
        row(
            f"`{name}`",
            *(f"{rates[tool] / 1e6:.3g}" if tool in rates else "refused" for tool in TOOLS),
            *(f"{rates['blockcost'] / rates[t]:.1f}" if t in rates else "" for t in TOOLS[1:]),
        )
    return table


def simpy_models(table):
    header("Workload", "SimPy engine, M/s", "SimPy by hand, M/s", "Compiled ÷ by hand")
    for name in (name for name in ("link", "backbone") if name in table):
        scenario = workload(name)
        timings = {
            "the SimPy engine": time_blockcost(scenario, "simpy"),
            "SimPy by hand": time_peer(simpy_by_hand, Plain.of(scenario)),
        }
        engine, by_hand = checked_rates(name, timings).values()
        ratio = table[name]["blockcost"] / by_hand
        row(f"`{name}`", f"{engine / 1e6:.3g}", f"{by_hand / 1e6:.3g}", f"{ratio:,.0f}")


def draw(table, axes):
    for t, tool in enumerate(("blockcost", "C loop", "cimba")):
        rates = [found[tool] for found in table.values()]
        places = np.arange(len(table)) + 0.27 * (t - 1)
        axes.barh(places, rates, 0.27, label=tool, color=colours.PALETTE[t])
    axes.set_yticks(range(len(table)), list(table))
    axes.set(xscale="log", xlabel="Requests per CPU second", ylim=(len(table) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), columnspacing=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--chart", type=Path, metavar="PNG", help="where to draw the rates")
    asked = parser.parse_args()
    if unknown := set(asked.names) - set(WORKLOADS):
        parser.error(f"no workload is named {unknown.pop()}; choose from {', '.join(WORKLOADS)}")
    table = compiled_tools(asked.names or WORKLOADS)
    if table.keys() & {"link", "backbone"}:
        simpy_models(table)
    if asked.chart:
        chart = Chart("", "", lambda axes: draw(table, axes))
        asked.chart.write_bytes(figures.render(figures.draw([chart]), "png"))


if __name__ == "__main__":
    main()
