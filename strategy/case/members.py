"""The members of a case's ensemble. Each has its own weather, from the forecast or a seed, and its own halts."""

from collections.abc import Iterator
from dataclasses import replace

from strategy.case.case import Case
from strategy.rules.breakdowns import DrawnHalts
from strategy.rules.stops import Stop
from strategy.weather.field import Field

# Seeds for judging a plan are kept apart from those for making one.
MAKING_SEEDS = 1_000_000
JUDGING_SEEDS = 2_000_000


def has_own_members(case: Case) -> bool:
    return case.source.members > 1


def member_weather(case: Case, count: int, first_seed: int, part: tuple[float, float] | None = None) -> Iterator[Field]:
    """Yield the weather of `count` members, or of as many as the forecast has.

    `part` is a distance and a time beyond which no weather is needed.
    """
    is_forecast = has_own_members(case)
    for number in range(min(count, case.source.members) if is_forecast else count):
        keys = {"member": number} if is_forecast else {"seed": first_seed + number}
        member = case.spec.weather.model_copy(update=keys)
        yield case.source.field(member, case.calendar.parse, part)


def without_allowances(case: Case, drawn: DrawnHalts) -> Case:
    """Return `case` for a car with real halts: no time is spread along the road, and a stop takes what was drawn."""

    def with_drawn_extra(stop: Stop) -> Stop:
        if drawn.stop_extra_s is None or not stop.extra_s:
            return stop
        return replace(stop, duration_s=stop.duration_s - stop.extra_s + drawn.stop_extra_s, extra_s=drawn.stop_extra_s)

    spec = case.spec.model_copy(update={"race": case.spec.race.without_halt_allowance()})
    return replace(case, spec=spec, stops=tuple(map(with_drawn_extra, case.stops)))
