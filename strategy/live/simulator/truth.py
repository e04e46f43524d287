"""A rehearsal's hidden truth: a car and a sky that are not the case's, and the forecasts that miss them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategy.case.case import Case
from strategy.files.atomic import write_file
from strategy.grids import subdivide
from strategy.units import DAY, HOUR, KM, Array
from strategy.weather.field import Field
from strategy.weather.write import format_weather

# The ranges that the true car is drawn from: factors on the case's figures, and the errors of its sensors.
_CDA = (0.95, 1.15)
_CRR = (0.9, 1.35)
_ARRAY = (0.88, 1.02)
_OFFSET_A = (-0.4, 0.4)
_ODOMETER = (0.995, 1.005)
# The correlation of a forecast's cloud and wind with the truth's: this morning's, and how fast it falls with the lead.
_SKILL = 0.85
_SKILL_FADES_S = 4 * DAY
_FORECAST_STEP_M = 100 * KM
_SEEDS = 1000  # of weather, for each rehearsal


@dataclass(frozen=True, eq=False)
class Truth:
    """`case` has the true car and weather, drawn from `book`. `offset_a` and `odometer` are the sensors' errors.

    `case` keeps the allowance for unplanned stops, as a plan made with hindsight should. A rehearsal has real ones.
    """

    book: Case
    seed: int
    case: Case
    offset_a: float
    odometer: float

    @classmethod
    def draw(cls, book: Case, seed: int) -> "Truth":
        random = np.random.default_rng(seed)
        car = book.car
        cda = random.uniform(*_CDA)
        crr = random.uniform(*_CRR)
        gain = random.uniform(*_ARRAY)
        offset_a = random.uniform(*_OFFSET_A)
        odometer = random.uniform(*_ODOMETER)
        array = car.array.model_copy(update={"efficiency": min(car.array.efficiency * gain, 1.0)})
        car = car.model_copy(update={"cda_m2": car.cda_m2 * cda, "crr": car.crr * crr, "array": array})
        spec = book.spec.model_copy(update={"car": car}).with_plan(risk=None)
        return cls(book, seed, replace(book, spec=spec, weather=_draw_weather(book, _SEEDS * seed)), offset_a, odometer)

    def write_forecast(self, day: int, path: Path) -> None:
        """Write that morning's forecast: the case's weather, plus part of the truth's departure from it, plus noise."""
        book = self.book
        opens_s = book.calendar.opens(day)
        distance_m = subdivide(np.array([0.0, book.weather.road.length_m]), _FORECAST_STEP_M)
        time_s = np.append(np.arange(opens_s - 2 * HOUR, book.weather.time_s[-1], HOUR / 2), book.weather.time_s[-1])
        time_s = time_s[time_s >= book.weather.time_s[0]]
        fields = (book.weather, self.case.weather, _draw_weather(book, _SEEDS * self.seed + day))
        usual, true, other = (field.regrid(distance_m, time_s) for field in fields)
        skill = _SKILL * np.exp(-np.maximum(time_s - opens_s, 0) / _SKILL_FADES_S)

        def forecast(name: str) -> Array:
            """Forecast one layer. Its departure is scaled by the skill, so that it is right on average."""
            base, truth, noise = (getattr(field, name) for field in (usual, true, other))
            return np.asarray(base + skill * (skill * (truth - base) + np.sqrt(1 - skill**2) * (noise - base)))

        # The loop scales a file's wind as the case says to.
        factor = (book.spec.weather.wind_factor if book.spec.weather.files else None) or 1.0
        east = forecast("wind_east") / factor
        north = forecast("wind_north") / factor
        ghi = np.maximum(forecast("ghi"), 0)
        dhi = None if true.dhi is None else np.clip(forecast("dhi"), 0, ghi)
        made = replace(true, ghi=ghi, dhi=dhi, wind_east=east, wind_north=north)
        write_file(path, format_weather(made, book.calendar.iso))


def _draw_weather(case: Case, seed: int) -> Field:
    return case.source.field(case.spec.weather.model_copy(update={"seed": seed}), case.calendar.parse)
