"""Write the page of which method takes which feature, from the methods' own declarations."""

import importlib
import pkgutil
import string
from pathlib import Path

from blockcost.model.features import DESCRIPTIONS, Feature
from blockcost.model.methods import DECLARED, Method

PAGE = Path(__file__).parent / "reference" / "method-table.md"
_COLUMNS = dict(zip(string.ascii_uppercase, ~Feature.UNDECLARED, strict=False))
_LAYERS = ("model", "analytic", "sim", "request_logs", "experiments")
_INTRODUCTION = """\
# Which method takes which feature

<!-- Written by method_table.py. -->

The *plain* scenario has classes of Poisson requests at constant rates, with exponential holding
times. They share one resource completely from a stationary start, and a refused request is lost.
Every method takes that. Anything more is a feature, and a method refuses each one that it has not
declared. A command uses the first method that takes the scenario and is within its
[limits](limits.md), and says which it was.

✓ marks a feature that a method takes fully into account, and ≈ one for which it is approximate.
A method whose name ends in ≈ is approximate even for the plain scenario.

"""


def declared_methods() -> dict[str, Method]:
    """Import every module that could declare a method; return the methods by name."""
    for layer in _LAYERS:
        package = importlib.import_module(f"blockcost.{layer}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    return DECLARED


def _mark(method: Method, feature: Feature) -> str:
    if feature in method.supports:
        return "≈" if method.is_approximation else "✓"
    return "≈" if feature in method.approximates else ""


def _row(*cells: str) -> str:
    return "|" + "|".join(cells) + "|\n"


def _method_row(method: Method) -> str:
    name = method.name.removeprefix("the ").removeprefix("a ")
    name = name[0].upper() + name[1:] + (" ≈" if method.is_approximation else "")
    return _row(name, *(_mark(method, feature) for feature in _COLUMNS.values()))


def page() -> str:
    """Return the text of the page, with the most general methods first."""
    methods = sorted(
        declared_methods().values(),
        key=lambda method: (-len(method.supports | method.approximates), method.name),
    )
    legend = [_row(letter, DESCRIPTIONS[feature]) for letter, feature in _COLUMNS.items()]
    return "".join(
        [
            _INTRODUCTION,
            _row("Column", "Feature"),
            _row("---", "---"),
            *legend,
            "\n",
            _row("Method", *_COLUMNS),
            _row("---", *[":-:"] * len(_COLUMNS)),
            *map(_method_row, methods),
        ]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
