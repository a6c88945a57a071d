"""Words for what makes a tail, and for what it rests on."""

from ...common.formatting import number
from ...model.scenario import LossSystem, has_units
from ...sim.rare.causes import Causes
from ...stats.estimates import Estimate
from ..page import Table, interval

#: A multiple of the usual is worth a mention if it is at least this, and its interval is above 1.
_NOTABLE = 1.1
#: The most classes that the sentence names for each cause, and that the table lists.
_MOST_NAMED, _MOST_LISTED = 2, 12
_PERIODS_BY_HOURS = {1: "an hour", 24: "a day", 168: "a week"}


def _period(scenario: LossSystem) -> str:
    assert scenario.demand
    period = scenario.demand.period
    if has_units(scenario) and period in _PERIODS_BY_HOURS:
        return _PERIODS_BY_HOURS[int(period)]
    return f"a stretch of {getattr(period, 'text', number(period))}"


def _is_notable(multiple: Estimate) -> bool:
    return multiple.value >= _NOTABLE and multiple.low > 1


def _times(multiple: Estimate) -> str:
    return f"{number(multiple.value, 2)} times"


def sentence(scenario: LossSystem, causes: Causes) -> str:
    """Name the largest causes; empty if none stands out."""
    clauses = []
    if causes.demand and _is_notable(causes.demand):
        clauses.append(f"{_period(scenario)} with {_times(causes.demand)} the usual demand")
    for by_class, wording in [
        (causes.requests, "{} the usual number of {}requests"),
        (causes.holding, "{} the usual {}holding time"),
    ]:
        notable = [name for name, multiple in by_class.items() if _is_notable(multiple)]
        for name in sorted(notable, key=lambda name: -by_class[name].value)[:_MOST_NAMED]:
            which = f"{name} " if len(scenario.classes) > 1 else ""
            clauses.append(wording.format(_times(by_class[name]), which))
    if not clauses:
        return ""
    *most, last = clauses
    return f"On average such periods have {', '.join(most)}{' and ' if most else ''}{last}."


def table(scenario: LossSystem, causes: Causes) -> Table:
    """List the traffic in the tail, with the classes that differ most from the usual first."""

    def excess(name: str) -> float:
        requests, holding = causes.requests[name], causes.holding.get(name)
        return requests.value * (holding.value if holding else 1)

    names = sorted(causes.requests, key=excess, reverse=True)
    rows = [
        [name, interval(causes.requests[name]), interval(causes.holding.get(name))]
        for name in names[:_MOST_LISTED]
    ]
    note = "Means over the periods in the tail, as multiples of the usual."
    if causes.demand:
        note += (
            f" At its highest, for {_period(scenario)}, demand is {interval(causes.demand)} times"
            " the usual; the requests include that."
        )
    if len(names) > _MOST_LISTED:
        note += f" The JSON has all {len(names):,} classes."
    return Table("What makes the tail", ["Class", "Requests", "Holding time"], rows, note)


def assumptions(scenario: LossSystem) -> list[str]:
    """Say that a far tail is only as good as the distributions that may have been fitted."""
    shapes = sorted({traffic.holding.law for traffic in scenario.classes if traffic.holding})
    parts = [f"{' and '.join(shapes)} holding times"] if shapes else []
    if demand := scenario.demand:
        parts.insert(0, "gamma demand factor" if demand.cv else "listed demand profiles")
    if not parts:
        return []
    return [
        f"The tail rests on the scenario's {', and its '.join(parts)}. A distribution that was"
        " fitted to data is a guess beyond the range of those data, and the tail is only as good"
        " as that guess. The interval does not allow for it."
    ]
