"""Write the page of which method takes which feature, from the methods' own declarations."""

import importlib
import pkgutil
import textwrap
from pathlib import Path

from blockcost.model.features import Feature
from blockcost.model.methods import DECLARED, Method, in_words

PAGE = Path(__file__).parent / "reference" / "method-table.md"
_ALL = ~(Feature.UNDECLARED | Feature.CUSTOM_MODEL)
_LAYERS = ("model", "analytic", "sim", "request_logs", "experiments")
_INTRODUCTION = f"""\
# Which method takes which feature

<!-- Written by method_table.py. -->

The *plain* scenario has classes of Poisson requests at constant rates, with exponential holding
times. They share one resource completely from a stationary start, and a refused request is lost.
Every method takes that. Anything more is a feature, and a method refuses each one that it has not
declared. A command uses the first method that takes the scenario and is within its
[limits](limits.md), and says which it was.

{textwrap.fill(f"The features are {in_words(_ALL, 'and')}.", 100)}
Only the SimPy engine and its warm-up take [your own model](../how-to/own-model.md).

| Method | Takes fully | Approximates |
|---|---|---|
"""


def declared_methods() -> dict[str, Method]:
    """Import every module that could declare a method; return the methods by name."""
    for layer in _LAYERS:
        package = importlib.import_module(f"blockcost.{layer}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    return DECLARED


def _listed(features: Feature) -> str:
    features &= _ALL
    if not (others := _ALL & ~features):
        return "every feature"
    if len(others) < len(features):
        return f"all but {in_words(others, 'and')}"
    return in_words(features, "and") if features else "the plain scenario"


def _row(method: Method) -> str:
    exact, rough = _listed(method.supports), _listed(method.approximates)
    if method.is_approximation:
        exact, rough = "", _listed(method.supports | method.approximates)
    elif not method.approximates:
        rough = ""
    name = method.name.removeprefix("the ").removeprefix("a ")
    return f"| {name[0].upper()}{name[1:]} | {exact} | {rough} |\n"


def page() -> str:
    """Return the text of the page."""
    return _INTRODUCTION + "".join(sorted(map(_row, declared_methods().values())))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
