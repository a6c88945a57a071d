"""What every command's result can do: a public face on plain data and its view."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, Self, TypeVar

from ..common import files
from ..common.errors import InputError
from ..common.feedback import collected_warnings
from ..common.read_only import read_only
from ..report.page import Page
from ..report.view import View

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """A command's answer. It cannot be changed.

    Attributes
    ----------
    warnings
        The warnings that were given while it was computed.
    """

    _view: ClassVar[View[Any]]
    _data: Any
    warnings: tuple[str, ...]

    @classmethod
    def _of(cls, data: Any, warnings: tuple[str, ...]) -> Self:
        names = {field.name for field in fields(cls)} - {"_data", "warnings"}
        own = cls._converted(data)
        copied = {name: getattr(data, name) for name in names - own.keys()}
        return cls(_data=data, warnings=warnings, **read_only(copied | own))

    @classmethod
    def _converted(cls, data: Any) -> dict[str, Any]:
        """Return the attributes that are not simply copied from the data under their own names."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        return self._view.as_json(self._data, self.warnings)

    def to_frame(self) -> "pd.DataFrame":
        """Return the result as a tidy pandas frame."""
        return self._view.frame(self._data)

    @property
    def charts(self) -> tuple[str, ...]:
        """The names of the charts that `plot` can draw."""
        return tuple(chart.name for chart in page_of(self).charts)

    def plot(
        self,
        chart: str | Iterable[str] | None = None,
        *,
        classes: str | Iterable[str] | None = None,
        log: bool | str | None = None,
        ax: "Axes | Iterable[Axes] | None" = None,
    ) -> "Figure":
        """Draw the result's charts, and return the matplotlib figure that holds them.

        Parameters
        ----------
        chart
            One or more of the names in `charts`; all of them by default.
        classes
            The traffic classes to show. Charts that are not drawn by class are left out.
        log
            True for a log scale of the values, or the axes that get one: ``"x"``, ``"y"`` or
            ``"xy"``. False for linear scales. By default each chart has its own.
        ax
            Your own axes, one for each chart, in place of a new figure. If no chart is named,
            they get the first charts.
        """
        from ..report.plot import plot

        if not (charts := page_of(self).charts):
            raise InputError(
                f"this {self._view.command} result has nothing to draw; see to_frame()"
            )
        return plot(charts, chart, classes, log, ax)

    def save(self, folder: files.PathLike) -> list[Path]:
        """Write the report, JSON, CSV tables and figures into a folder; return their paths.

        Every file's name begins with that of the command, and replaces one from an earlier save.
        """
        target = files.prepare_folder(folder)
        contents = self._view.as_files(self._data, self.warnings)
        for name, content in contents.items():
            files.write_atomically(target / name, content)
        return [target / name for name in contents]

    def __repr__(self) -> str:
        from ..report.terminal import as_text, inert

        notes = [f"Warning: {inert(warning)}" for warning in self.warnings]
        return "\n".join([as_text(page_of(self)), *notes])

    def _repr_html_(self) -> str:
        from ..report.html import fragment

        return fragment(page_of(self), self.warnings)


P = ParamSpec("P")
R = TypeVar("R", bound=Result)


def page_of(result: Result) -> Page:
    """Return what a result shows."""
    return result._view.page(result._data)


def published(kind: type[R], data: object, warnings: tuple[str, ...]) -> R:
    """Return plain data as a public result."""
    return kind._of(data, warnings)


def command(compute: Callable[P, object], kind: type[R]) -> Callable[P, R]:
    """Return the public function for `compute`. Its result keeps any warnings."""

    @functools.wraps(compute)
    def public(*args: P.args, **kwargs: P.kwargs) -> R:
        with collected_warnings() as warnings:
            data = compute(*args, **kwargs)
        return published(kind, data, tuple(warnings))

    public.__module__ = "blockcost"
    public.__annotations__ = compute.__annotations__ | {"return": kind}
    vars(public)["__signature__"] = inspect.signature(compute).replace(return_annotation=kind)
    return public
