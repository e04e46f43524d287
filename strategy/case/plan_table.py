"""The `[plan]` table: what the team asks of a plan."""

from typing import Annotated, Literal

from pydantic import Field

from strategy.car.car import Speed
from strategy.files.spec import Fraction, NonNegative, Positive, Spec
from strategy.rules.race_table import Day

MAX_LOOPS = 5000  # in a whole race


class RideSpec(Spec):
    """The car is loaded at `from_km` of the base route, and carried `to` a stop: by default, the end of that leg."""

    from_km: NonNegative
    to: str | None = None


class ReserveSpec(Spec):
    """The `soc` that the team would like to keep above the floor at `km`, which counts any loops."""

    km: NonNegative
    soc: Fraction


class PlanSpec(Spec):
    goal: Literal["finish", "rank", "distance"] = "finish"
    start_soc: Fraction = 1.0
    min_soc: Fraction | None = None
    finish_soc: Fraction | None = None
    reserve: Annotated[tuple[ReserveSpec, ...], Field(max_length=500)] = ()
    day_end_soc: dict[Day, Fraction] = {}
    camp_km: dict[Day, NonNegative] = {}
    loops: dict[str, Annotated[int, Field(strict=True, ge=0, le=MAX_LOOPS)]] = {}
    trailer: Annotated[tuple[RideSpec, ...], Field(max_length=500)] = ()
    min_speed_kmh: Speed = 30.0
    segment_km: Annotated[float, Field(strict=True, ge=0.01, le=1e9)] = 5.0
    time_limit_s: Positive = 60.0
    risk: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = None
    members: Annotated[int, Field(strict=True, ge=1, le=200)] = 20
