"""The `[race]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from strategy.car.battery import Battery
from strategy.car.car import Speed
from strategy.case.aims import Day
from strategy.case.hours import DateAndTime, Hours, Minutes
from strategy.files.spec import KeyProblem, NonNegative, Positive, Spec
from strategy.files.times import Moment, Zone
from strategy.weather.changes import OnTheRoute
from strategy.weather.source import Placed


class StopSpec(Placed):
    name: str
    km: NonNegative | None = None
    minutes: Minutes
    kind: Literal["control", "media", "driver_change"] = "control"
    opens: Moment | None = None
    closes: Moment | None = None


class Delay(OnTheRoute):
    minutes: Minutes


class SpeedLimit(Spec):
    from_km: NonNegative = 0.0
    to_km: Positive = 1e9
    kmh: Speed

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.to_km <= self.from_km:
            raise KeyProblem("to_km", f"must be beyond from_km, which is {self.from_km:g}.")
        return self


class Overrun(Spec):
    """Driving on after the close. Each minute delays the next start by one within the grace, then by `penalty`."""

    max_minutes: Annotated[float, Field(strict=True, ge=0, le=120)] = 0.0
    grace_minutes: NonNegative = 10.0
    penalty: Annotated[float, Field(strict=True, ge=1, le=10)] = 2.0


class RaceSpec(Spec):
    name: str = ""
    start: DateAndTime
    timezone: Zone
    drive_hours: Hours
    first_day_hours: Hours | None = None
    impound_hours: Hours | None = None
    days: Annotated[Day, Field(strict=True)]
    finish_km: Positive | None = None
    pack_limit_wh: Positive | None = None
    pack_limit_kg: dict[str, Positive] = {}
    overrun: Overrun = Overrun()
    stops: Annotated[tuple[StopSpec, ...], Field(max_length=500)] = ()
    delays: Annotated[tuple[Delay, ...], Field(max_length=100)] = ()
    speed_limits: tuple[SpeedLimit, ...] = ()

    @model_validator(mode="after")
    def _check_hours(self) -> Self:
        for key, hours in (("drive_hours", self.drive_hours), ("first_day_hours", self.first_day_hours)):
            if hours and hours[0] >= hours[1]:
                raise KeyProblem(key, 'must open before it closes, like ["08:00", "17:00"].')
            if hours and self.impound_hours:
                sealed, released = self.impound_hours
                if not (released <= hours[0] and (sealed >= hours[1] or sealed < released)):
                    raise KeyProblem("impound_hours", f'must fall between the {key}, like ["19:15", "06:15"].')
        return self

    def pack_check(self, battery: Battery) -> tuple[bool | None, str]:
        """Whether the pack is within the race's limit, if that can be told, and why."""
        chemistry, mass_kg = battery.cell.chemistry, battery.cells_kg
        if self.pack_limit_wh:
            return (
                battery.nominal_wh <= self.pack_limit_wh,
                f"{battery.nominal_wh:.0f} Wh nominal, of {self.pack_limit_wh:.0f} allowed",
            )
        if not self.pack_limit_kg:
            return None, "the race sets no limit"
        if chemistry not in self.pack_limit_kg or mass_kg is None:
            return (
                None,
                f"the limit is by mass: give cell.mass_kg, and a cell.chemistry from {', '.join(self.pack_limit_kg)}",
            )
        return mass_kg <= self.pack_limit_kg[
            chemistry
        ], f"{mass_kg:.1f} kg of {chemistry} cells, of {self.pack_limit_kg[chemistry]:g} allowed"
