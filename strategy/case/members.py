"""A case's ensemble: the forecast's own members, or else seeded weather round the case's."""

from collections.abc import Iterator

from strategy.case.case import Case
from strategy.weather.field import Field

# Seeds for judging a plan are kept apart from those for making one.
MAKING_SEEDS, JUDGING_SEEDS = 1_000_000, 2_000_000


def has_own_members(case: Case) -> bool:
    return case.source.members > 1


def member_weather(case: Case, count: int, first_seed: int, part: tuple[float, float] | None = None) -> Iterator[Field]:
    """`count` fields, or as many as the forecast has. `part` is a distance and a time beyond which none is needed."""
    spec, own = case.spec.weather, has_own_members(case)
    for number in range(min(count, case.source.members) if own else count):
        member = spec.model_copy(update={"member": number} if own else {"seed": first_seed + number})
        yield case.source.field(member, case.calendar.parse, part)
