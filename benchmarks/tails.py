"""Exact and rare-event tails on one core, beside Storm (if installed) and plain SciPy."""

import json
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from blockcost.analytic.cost.moments import shadow_moments
from blockcost.analytic.cost.shadow import shadow_law
from blockcost.model.compiled import compile_scenario
from peers.scipy_tail import chance_above
from workloads import REFERENCE, cpu_timed, header, nudged, one_link, reference, row

import blockcost as bc

RARE = {
    "`many-classes`, nudged": reference("many-classes"),
    "one holding time, light load": one_link(30, 1, (6, 1, 1, 1), (1, 2, 3, 4)),
    "trunk reservation": reference("reservation"),
    "100-fold holding times": one_link(20, 20, (60, 0.1, 1, 1), (0.3, 10, 3, 4)),
}


def by_storm(scenario, above):
    """The same chain in the PRISM language, with the cost as a state variable."""
    import stormpy

    classes, capacity = list(enumerate(scenario.classes)), int(scenario.capacity)
    used = "+".join(f"{c.size:.0f}*q{j}" for j, c in classes)
    lines = ["ctmc", "module link", f"cost : [0..{above + 1}] init 0;"]
    lines += [f"q{j} : [0..{capacity // int(c.size)}] init 0;" for j, c in classes]
    for j, c in classes:
        room = capacity - int(c.size)
        lines += [
            f"[] {used} <= {room} -> {c.arrival_rate} : (q{j}'=q{j}+1);",
            (
                f"[] {used} > {room} -> {c.arrival_rate} :"
                f" (cost'=min(cost+{c.blocking_cost:.0f},{above + 1}));"
            ),
            f"[] q{j} > 0 -> q{j}*{1 / c.mean_holding} : (q{j}'=q{j}-1);",
        ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "link.sm").write_text("\n".join([*lines, "endmodule"]))
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    formulas = stormpy.parse_properties(f"P=? [F<={scenario.horizon} cost>{above}]", program)
    chain = stormpy.build_model(program, formulas)
    return stormpy.model_checking(chain, formulas[0]).get_value(chain.initial_states[0])


def exact_tail():
    short = reference("backbone-short")
    tools = {
        "blockcost": lambda *_: bc.tail(short, above=184, method="exact").probability.value,
        "SciPy uniformization": lambda *_: chance_above(REFERENCE / "backbone-short.toml", 184),
        "Storm": by_storm,
    }
    tools["blockcost"]()
    header("`backbone-short`", "P(cost > 184)", "CPU seconds", "× blockcost")
    ours = None
    for name, tool in tools.items():
        with suppress(ImportError):
            value, seconds = cpu_timed(tool, short, 184)
            ours = ours or seconds
            row(name, f"{value:.12f}", f"{seconds:.1f}", f"{seconds / ours:.0f}")


def whole_laws():
    header("`backbone`: horizon", "CPU seconds", "Mean, sd by inversion", "By the moment equations")
    for horizon in (100, 10_000):
        model = compile_scenario(reference("backbone").replace(horizon=horizon))
        (costs, mass), seconds = cpu_timed(shadow_law(model).masses)
        mean, variance = shadow_moments(model)
        spread = np.sqrt((costs - costs @ mass) ** 2 @ mass)
        row(
            f"{horizon:,}",
            f"{seconds:.1f}",
            f"{costs @ mass:.3f}, {spread:.3f}",
            f"{mean:.3f}, {variance**0.5:.3f}",
        )


def rare_events(seeds=100):
    header(
        "Rare events",
        "Threshold",
        "Exact",
        "Estimate",
        "Relative error",
        "CPU seconds",
        f"Covered of {seeds}",
    )
    bc.tail(reference("link"), above=100, method="rare")
    for name, scenario in RARE.items():
        law = bc.solve(scenario).shadow
        is_many = len(scenario.classes) > 2
        scenario = nudged(scenario) if is_many else scenario
        for chance in (1e-3, 1e-6, 1e-9, 1e-12) if is_many else (1e-9,):
            above = law.isf(chance)
            truth = law.sf(above)
            found, seconds = cpu_timed(
                bc.tail, scenario, above=above, method="rare", rng=0, workers=1
            )
            repeats = (
                bc.tail(scenario, above=above, method="rare", rng=seed) for seed in range(seeds)
            )
            covered = (
                sum(each.probability.covers(truth) for each in repeats) if chance == 1e-9 else ""
            )
            row(
                name,
                f"{above:g}",
                f"{truth:.4g}",
                f"{found.probability.value:.4g}",
                f"{found.rel_error:.1%}",
                f"{seconds:.1f}",
                covered,
            )


def subset_simulation(seeds=100, loose_error=0.2):
    """Time the default error on all cores. Coverage is counted at a looser one, to be quick."""
    expected = json.loads((REFERENCE / "expected-traffic.json").read_text())
    header(
        "Subset simulation",
        "Exact",
        "Estimate",
        "Relative error",
        "Wall seconds",
        f"Covered of {seeds}",
    )
    for name in ("busy-days", "day-premium"):
        chances = expected[name]["shadow"]["above"]
        above = min(chances, key=lambda cost: abs(np.log(chances[cost] / 1e-6)))
        question = {"scenario": reference(name), "above": float(above), "method": "rare"}
        repeats = [bc.tail(**question, rel_error=loose_error, rng=seed) for seed in range(seeds)]
        began = time.perf_counter()
        found = bc.tail(**question, rng=0)
        row(
            f"`{name}`",
            f"{chances[above]:.4g}",
            f"{found.probability.value:.4g}",
            f"{found.rel_error:.1%}",
            f"{time.perf_counter() - began:.1f}",
            sum(each.probability.covers(chances[above]) for each in repeats),
        )


if __name__ == "__main__":
    exact_tail()
    whole_laws()
    rare_events()
    subset_simulation()
