"""A case's weather ensemble: the forecast's own members, or else seeded random variations of its weather."""

from collections.abc import Iterator

from strategy.case.case import Case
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
