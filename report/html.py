"""A page as HTML: one self-contained file, or a fragment for a notebook."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources

import jinja2

from ..common.versions import versions
from ..model.policies import BuiltIn, policy_name
from ..model.scenario import LossSystem
from ..model.scenario_file import dumps
from .page import Page, Table


@cache
def _template() -> jinja2.Template:
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(source, {"text_columns": _text_columns})


def _text_columns(table: Table) -> list[bool]:
    return [table.is_text(column) for column in range(len(table.header))]


def _scenario_text(system: LossSystem | None) -> str:
    if system is None:
        return ""
    if isinstance(system.policy, BuiltIn):
        return dumps(system)
    note = f"Run under the Python policy {policy_name(system.policy)}, which a file cannot hold."
    return dumps(system.replace(policy="complete-sharing"), {"policy": note})


def document(page: Page, warnings: Sequence[str], svg_by_chart: Mapping[str, bytes]) -> str:
    """Return the whole report. Pictures are embedded as images, in which no script can run."""
    return _template().render(
        whole=True,
        page=page,
        warnings=warnings,
        images={name: base64.b64encode(svg).decode() for name, svg in svg_by_chart.items()},
        scenario=_scenario_text(page.scenario),
        versions=versions(),
    )


def fragment(page: Page, warnings: Sequence[str]) -> str:
    """Return the answer and tables alone."""
    return _template().render(whole=False, page=page, warnings=warnings)
