"""What every command's result can do: a public face on plain data and its view."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, Self, TypeVar

from ..common import files
from ..common.errors import InputError
from ..common.feedback import collected_warnings
from ..report.page import Page
from ..report.view import View

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """A command's answer.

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
        copied = {name: _copy(getattr(data, name)) for name in names - own.keys()}
        return cls(_data=data, warnings=warnings, **copied, **own)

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

    def plot(self) -> "Figure":
        """Draw the result's charts on a new matplotlib figure."""
        from ..report import figures

        if not (charts := page_of(self).charts):
            raise InputError(
                f"this {self._view.command} result has nothing to draw; see to_frame()"
            )
        return figures.draw(charts)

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


def _copy(value: Any) -> Any:
    """Copy tables, so that a user who edits one cannot change the report or the JSON."""
    return {key: _copy(item) for key, item in value.items()} if isinstance(value, dict) else value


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
