"""Time and peak memory of exact prices on a million states, and the approximations' errors.

Run from the repository's root: ``python benchmarks/pricing.py [--quick]``.
"""

import argparse
import resource
import sys
import time
import warnings

import numpy as np
from blockcost.analytic.chains.howard import solve_howard
from blockcost.analytic.chains.policy_table import state_space
from blockcost.analytic.pricing.projection import project
from blockcost.model.compiled import compile_scenario
from blockcost.sim.simulate import start_of
from workloads import nudged, one_link, reference

import blockcost as bc

HARDER = {
    "six classes, holding times 0.1 to 10": one_link(
        24,
        1,
        *[(4, 1, 1, 1), (20, 0.1, 1, 2), (0.3, 5, 2, 3), (1, 1, 3, 1), (0.1, 10, 4, 9)],
        (1, 0.5, 6, 4),
    ),
    "three classes, holding times 0.001 to 1000": one_link(
        120, 1, (4e4, 1e-3, 1, 1), (20, 1, 2, 5), (1e-2, 1e3, 4, 1)
    ),
}


def timed_prices(name: str, scenario: bc.LossSystem) -> None:
    """Print what `blockcost prices --json` computes, with its time and the peak memory so far."""
    began = time.perf_counter()
    found = bc.prices(scenario, rng=1).to_dict()
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(
        f"{name}: {found['method']}, cost rate {found['cost_rate']:.8f}, revenue rate "
        f"{found['revenue_rate']:.8f}, residual {found['residual']}; "
        f"{seconds:.1f} s, peak {gigabytes:.2f} GB"
    )


def unmerged_error(merged: bc.LossSystem, states: int = 100_000) -> float:
    """Return the price error on a nudged system, over states drawn in its steady state."""
    exact, model = (
        solve_howard(state_space(compile_scenario(merged))),
        compile_scenario(nudged(merged)),
    )
    calls = start_of(model).draw(np.random.default_rng(1), states).T
    truth = exact.prices[exact.space.index(calls)]
    error = project(model).prices(calls, np.arange(calls.shape[1])) - truth
    gap, size = (np.nansum(np.abs(each) * model.arrival_rate) for each in (error, truth))
    return float(gap / size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="time backbone, not a million states")
    large = "backbone" if parser.parse_args().quick else "million-states"
    warnings.simplefilter("ignore", bc.BlockcostWarning)

    # These come first, so that the kernels are compiled before anything is timed.
    print("Price error")
    for name, scenario in ({n: reference(n) for n in ("link", "backbone")} | HARDER).items():
        errors = {m: bc.prices(scenario, method=m).price_error for m in ("projection", "eq11")}
        print(f"  {name}: " + ", ".join(f"{m} {100 * error:.3g}%" for m, error in errors.items()))
    many = reference("many-classes")
    print(f"  many-classes, nudged: projection {100 * unmerged_error(many):.3g}%")

    timed_prices("many-classes, nudged", nudged(many))
    timed_prices(large, reference(large))


if __name__ == "__main__":
    main()
