"""What a log itself lost at each capacity, as `fit` records it in the scenario that it writes."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from ..common import checks
from ..common.errors import InputError
from .features import Declared
from .spec import NonNegative, Spec, list_of, table_of


def _figures(value: object) -> tuple[float, ...]:
    return list_of(checks.non_negative, value)


def _by_level(value: object) -> dict[str, tuple[float, ...]]:
    rows = table_of(_figures, value, 'by level, such as { "0.9" = [4, 1, 0] }')
    for level in rows:
        if not level.replace(".", "", 1).isdecimal() or not 0 < float(level) < 1:
            raise InputError(f'{level[:20]!r} is not a level; write one such as "0.9"')
    return rows


_Figures = Annotated[tuple[float, ...], PlainValidator(_figures), Declared()]


class LogRecord(Spec):
    """Replays of a log under complete sharing. It changes no result; `plan` checks itself by it.

    Attributes
    ----------
    load, hours
        The scenario's offered units and its horizon when it was fitted. If they have been edited
        since, the record no longer applies.
    capacity
        The capacities replayed, in rising order. The other lists have a figure for each.
    blocking, worst_blocking
        The share lost of all requests, and of the class that lost most.
    mean_lost, lost
        The requests lost over one horizon: their mean, and their quantiles by level.
    """

    load: Annotated[NonNegative, Declared()]
    hours: Annotated[NonNegative, Declared()]
    capacity: _Figures
    blocking: _Figures
    worst_blocking: _Figures
    mean_lost: _Figures
    lost: Annotated[Mapping[str, tuple[float, ...]], PlainValidator(_by_level), Declared()]

    @model_validator(mode="after")
    def _has_a_figure_for_each_capacity(self) -> Self:
        rows = (self.blocking, self.worst_blocking, self.mean_lost, *self.lost.values())
        in_order = list(self.capacity) == sorted(self.capacity)
        if not in_order or any(len(row) != len(self.capacity) for row in rows):
            raise InputError(
                "each list needs one figure for each capacity, in rising order; fit the log again, "
                "or remove the table"
            )
        return self
