"""What every command's result can do."""

import functools
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, TypeVar

from ..common import files
from ..common.errors import InputError
from ..common.feedback import collected_warnings
from ..common.versions import versions
from ..model.scenario_file import as_table
from . import data
from .page import Page

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC):
    """An immutable answer, with the warnings that were given while it was computed.

    A subclass names its `_command` and supplies `_keys`, `_page` and `to_frame`.
    """

    _command: ClassVar[str]
    warnings: tuple[str, ...] = field(default=())

    @abstractmethod
    def _keys(self) -> dict[str, Any]:
        """The command's own JSON keys. Estimates, arrays and NaN are converted afterwards."""

    @abstractmethod
    def _page(self) -> Page:
        """What the result shows."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """Return the result as a tidy pandas frame."""

    def _more_frames(self) -> dict[str, "pd.DataFrame"]:
        """Further tables for `save`, by file stem."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        scenario = self._page().scenario
        about = {
            "warnings": self.warnings,
            "scenario": as_table(scenario) if scenario else None,
            "versions": versions(),
            "format_version": data.FORMAT_VERSION,
        }
        return dict(data.strict(self._keys() | about))

    def plot(self) -> "Figure":
        """Draw the result's charts on a new matplotlib figure."""
        from . import figures

        if not (charts := self._page().charts):
            raise InputError(f"this {self._command} result has nothing to draw; see to_frame()")
        return figures.draw(charts)

    def save(self, folder: files.PathLike) -> list[Path]:
        """Write the report, JSON, CSV tables and figures into a folder; return their paths.

        Every file's name begins with that of the command, and replaces one from an earlier save.
        """
        from . import figures, html

        target, page, stem = files.prepare_folder(folder), self._page(), self._command
        contents: dict[str, str | bytes] = {}
        svg = {}
        for chart in page.charts:
            figure = figures.draw([chart])
            contents[f"{stem}-{chart.name}.png"] = figures.render(figure, "png")
            contents[f"{stem}-{chart.name}.svg"] = svg[chart.name] = figures.render(figure, "svg")
        contents[f"{stem}-summary.csv"] = data.as_csv(self.to_frame())
        for name, frame in self._more_frames().items():
            contents[f"{stem}-{name}.csv"] = data.as_csv(frame)
        contents[f"{stem}-result.json"] = json.dumps(self.to_dict(), indent=1, allow_nan=False)
        contents[f"{stem}-report.html"] = html.document(page, self.warnings, svg)
        for name, content in contents.items():
            files.write_atomically(target / name, content)
        return [target / name for name in contents]

    def __repr__(self) -> str:
        from .terminal import as_text, inert

        notes = [f"Warning: {inert(warning)}" for warning in self.warnings]
        return "\n".join([as_text(self._page()), *notes])

    def _repr_html_(self) -> str:
        from .html import fragment

        return fragment(self._page(), self.warnings)


P = ParamSpec("P")
R = TypeVar("R", bound=Result)


def command(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a public function, so that its result keeps the warnings given on the way."""

    @functools.wraps(function)
    def recording(*args: P.args, **kwargs: P.kwargs) -> R:
        with collected_warnings() as warnings:
            result = function(*args, **kwargs)
        return replace(result, warnings=tuple(warnings))

    return recording
