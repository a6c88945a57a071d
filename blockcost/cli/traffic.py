"""Flags that describe a plain pool of servers, in place of a scenario file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from cyclopts import Group, Parameter

from .app import Number, Source, imported_policy

if TYPE_CHECKING:
    from ..model.scenario import LossSystem

Texts: TypeAlias = Annotated[
    list[str] | None, Parameter(allow_leading_hyphen=True, json_list=False)
]


@Parameter(name="*", group=Group("In place of a scenario file", sort_key=1))
@dataclass(frozen=True)
class Traffic:
    """Poisson requests offered to one pool.

    Parameters
    ----------
    load
        Offered erlangs; repeat it for several classes.
    rate
        The arrival rate, as in 200/h, in place of --load.
    holding
        The mean holding time, as in "3 min".
    patience
        The mean time for which a request waits before it gives up.
    capacity
        The number of servers.
    horizon
        The period over which losses add up; one day, or without units ten holding times.
    """

    load: Texts = None
    rate: str | None = None
    holding: str | None = None
    patience: str | None = None
    capacity: Number = None
    horizon: str | None = None

    def arguments(self) -> dict[str, Any]:
        """Return the flags as arguments of `plan` or `plain_scenario`."""
        return dict(vars(self))

    @contextmanager
    def or_scenario(
        self, source: Source, file: Path | None, *, waits: bool = False
    ) -> Iterator["LossSystem"]:
        """Give the scenario that these flags describe; with none, that of the file or example.

        `waits` makes requests that have no patience wait for ever.
        """
        from ..experiments.plain_traffic import scenario_or_plain

        if file or source.example is not None:
            with source.opened(file) as stated:
                yield scenario_or_plain(stated, **self.arguments())
            return
        system = scenario_or_plain(None, waits=waits, **self.arguments())
        yield system.replace(policy=imported_policy(source.policy)) if source.policy else system
