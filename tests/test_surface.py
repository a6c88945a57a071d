"""The promises to users: a surface that only grows, and stored files that always open."""

import inspect
import json
import subprocess
import sys

import pytest
from blockcost.request_logs.synthetic import EXAMPLE
from support import ROOT, cli

import blockcost as bc
from blockcost.cli.app import app

DATA = ROOT / "tests" / "data"


def results(folder):
    link = bc.example("link").replace(horizon=1)
    log = {"capacity": 12, "to": "2024-01-22"}
    return {
        "run": bc.run(link, runs=1000, above=9),
        "simulate": bc.simulate(link, runs=1000),
        "solve": bc.solve(link),
        "tail --above": bc.tail(link, above=9),
        "tail --level": bc.tail(link, level=0.99),
        "prices": bc.prices(link, calls={"voice": 1}, runs=1000),
        "optimize": bc.optimize(link),
        "validate": bc.validate(claim="eq9"),
        "plan": bc.plan(link, max_blocking=0.1),
        "plan --solve-for load": bc.plan(link, max_blocking=0.1, solve_for="load"),
        "sweep": bc.sweep(link, vary={"capacity": [20]}),
        "markup": bc.markup(link),
        "replay": bc.replay(EXAMPLE, **log),
        "forecast": bc.forecast(EXAMPLE, **log),
        "fit": bc.fit(EXAMPLE, **log, out=folder / "fitted.toml"),
        "backtest": bc.backtest(EXAMPLE, **log, runs=1000),
    }


def keys(value, path):
    """Yield the paths to a JSON value's keys. `scenario` and `versions` are listed elsewhere."""
    if isinstance(value, list):
        for item in value[:1]:
            yield from keys(item, f"{path}[]")
    elif isinstance(value, dict) and value.keys() != {"value", "low", "high"}:
        for key, item in value.items():
            if key not in ("voice", "video"):
                yield f"{path}.{key}"
                if key not in ("scenario", "versions", "simulated", "exact"):
                    yield from keys(item, f"{path}.{key}")


def attributes(value):
    return [name for name in dir(value) if not name.startswith("_")]


def surface(folder):
    for name in bc.__all__:
        yield f"name {name}"
        item = getattr(bc, name)
        for key, field in getattr(item, "model_fields", {}).items():
            yield f"field {name}.{key}" + " required" * field.is_required()
        if inspect.isfunction(item):
            for position, parameter in enumerate(inspect.signature(item).parameters.values()):
                place = "keyword" if parameter.kind >= parameter.KEYWORD_ONLY else position
                default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
                yield f"argument {name}({parameter.name}{default}) {place}"
    for command in app:
        if not command.startswith("-"):
            for argument in app[command].assemble_argument_collection():
                yield from (
                    f"flag {command} {flag}" for flag in argument.names if flag.startswith("--")
                )
    for name, result in (found := results(folder)).items():
        assert len(result.to_frame())
        yield from (f"attribute {name.split()[0]}.{key}" for key in attributes(result))
        yield from keys(json.loads(json.dumps(result.to_dict(), allow_nan=False)), f"json {name}: ")
    for name in ("solve", "simulate"):
        yield from (f"attribute {name}.shadow.{key}" for key in attributes(found[name].shadow))


def test_the_public_surface_is_the_one_on_record(tmp_path):
    now, recorded = set(surface(tmp_path)), set((DATA / "surface.txt").read_text().splitlines())
    assert sorted(recorded - now) == [], "a released part of the surface is gone"
    assert sorted(now - recorded) == [], "if these are meant to be permanent, add them to the list"


def test_a_version_1_scenario_opens_whole():
    scenario = bc.load(DATA / "format-1" / "scenario.toml")
    rapid = scenario.classes[1]
    assert (scenario.capacity, scenario.horizon, scenario.start) == (
        {"bays": 10, "kw": 600},
        48,
        {"rapid": 1},
    )
    assert scenario.policy == bc.TrunkReservation(reserve={"standard": {"kw": 100}})
    assert (scenario.demand.period, scenario.demand.cv, scenario.demand.profiles) == (
        24,
        0.3,
        ((0.5, 1), (1, 2)),
    )
    assert (rapid.arrival_rate.every, rapid.arrival_rate.rates, rapid.holding.values) == (
        12,
        (2, 9),
        (1, 2, 6),
    )
    assert (rapid.mean_holding, rapid.size, rapid.blocking_cost) == (
        0.5,
        {"bays": 1, "kw": 150},
        12.5,
    )


def test_a_version_1_result_still_holds_its_scenario_and_figures():
    stored = json.loads((DATA / "format-1" / "solve-result.json").read_text())
    again = bc.solve(bc.LossSystem(**stored["scenario"]), above=60).to_dict()
    assert set(keys(stored, "")) <= set(keys(again, ""))
    assert again["shadow"]["above"] == pytest.approx(stored["shadow"]["above"])


def test_help_loads_no_numerical_library(capsys):
    program = (
        "import sys; from blockcost.cli import main; main(['run', '--help']); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "pandas", "numba", "pydantic"} & set(loaded)
    assert cli(capsys, "--version")[1].strip() == bc.__version__
