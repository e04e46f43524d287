"""The case file as a whole."""

from typing import Any, Literal, Self

from pydantic import model_validator

from strategy.car.car import Car
from strategy.case.plan_table import PlanSpec
from strategy.case.telemetry import TelemetrySpec
from strategy.files.spec import KeyProblem, Spec
from strategy.route.read import RouteSpec
from strategy.rules.race_table import RaceSpec
from strategy.units import METRIC, MILES, Measure
from strategy.weather.source import WeatherSpec


class CarCase(Spec):
    """What a test drive reads of a case file. The tables about a race may be there, and are passed over."""

    format: Literal[1] = 1
    units: Literal["km", "miles"] = "km"
    car: Car
    telemetry: TelemetrySpec = TelemetrySpec()
    route: Any = None
    weather: Any = None
    race: Any = None
    plan: Any = None

    @property
    def measure(self) -> Measure:
        return MILES if self.units == "miles" else METRIC


class CaseSpec(Spec):
    """The tables of a case file, with each key checked."""

    format: Literal[1]
    units: Literal["km", "miles"] = "km"
    route: RouteSpec | None = None
    weather: WeatherSpec
    race: RaceSpec
    car: Car
    plan: PlanSpec = PlanSpec()
    telemetry: TelemetrySpec = TelemetrySpec()

    @model_validator(mode="after")
    def _check_route_or_track(self) -> Self:
        if self.route is None and self.race.track is None:
            raise KeyProblem("route", "key_missing", "is missing. Add it.")
        return self

    @property
    def files(self) -> list[str]:
        """Every file that is read when the case is built."""
        return [*([self.route.file] if self.route else []), *self.weather.files, *self.race.files]

    @property
    def measure(self) -> Measure:
        return MILES if self.units == "miles" else METRIC

    def with_plan(self, **keys: Any) -> Self:
        return self.model_copy(update={"plan": self.plan.model_copy(update=keys)})
