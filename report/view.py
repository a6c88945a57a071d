"""What a command's view provides, and the files that are made from one."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ..common.versions import versions
from ..model.scenario_file import as_table
from . import data as formats
from .page import Page

if TYPE_CHECKING:
    import pandas as pd

D = TypeVar("D")


@dataclass(frozen=True)
class View(Generic[D]):
    """Functions of one command's plain data. None of them may solve or simulate."""

    command: str
    #: The command's own JSON keys. Estimates, arrays and NaN are converted afterwards.
    keys: Callable[[D], dict[str, Any]]
    page: Callable[[D], Page]
    frame: Callable[[D], "pd.DataFrame"]
    #: Further tables to save, by file stem.
    more_frames: Callable[[D], Mapping[str, "pd.DataFrame"]] = lambda _: {}

    def as_json(self, data: D, warnings: Sequence[str]) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        scenario = getattr(data, "scenario", None)
        about = {
            "warnings": warnings,
            "scenario": as_table(scenario) if scenario else None,
            "versions": versions(),
            "format_version": formats.FORMAT_VERSION,
        }
        return dict(formats.strict(self.keys(data) | about))

    def as_files(self, data: D, warnings: Sequence[str]) -> dict[str, str | bytes]:
        """Return the content of each file that ``--out`` writes, by name; the report is last."""
        from . import figures, html

        page = self.page(data)
        contents: dict[str, str | bytes] = {}
        svg = {}
        for chart in page.charts:
            figure = figures.draw([chart])
            contents[f"{chart.name}.png"] = figures.render(figure, "png")
            contents[f"{chart.name}.svg"] = svg[chart.name] = figures.render(figure, "svg")
        for name, frame in {"summary": self.frame(data), **self.more_frames(data)}.items():
            contents[f"{name}.csv"] = formats.as_csv(frame)
        contents["result.json"] = json.dumps(
            self.as_json(data, warnings), indent=1, allow_nan=False
        )
        contents["report.html"] = html.document(page, warnings, svg)
        return {f"{self.command}-{name}": content for name, content in contents.items()}
