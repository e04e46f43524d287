"""The case file as a whole."""

from typing import Any, Literal, Self

from strategy.car.car import Car
from strategy.case.aims import PlanSpec
from strategy.case.rules import RaceSpec as RaceSpec
from strategy.case.telemetry import TelemetrySpec
from strategy.files.spec import Spec
from strategy.route.read import RouteSpec
from strategy.weather.source import WeatherSpec


class CaseSpec(Spec):
    format: Literal[1]
    route: RouteSpec
    weather: WeatherSpec
    race: RaceSpec
    car: Car
    plan: PlanSpec = PlanSpec()
    telemetry: TelemetrySpec = TelemetrySpec()

    @property
    def files(self) -> list[str]:
        """All that are read when the case is built."""
        return [self.route.file, *self.weather.files, *self.race.files]

    def with_plan(self, **keys: Any) -> Self:
        return self.model_copy(update={"plan": self.plan.model_copy(update=keys)})
