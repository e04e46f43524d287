"""Notes that correct the logger's clock or one of its sensors."""

from typing import Annotated, Literal

from pydantic import Field

from strategy.files.spec import Spec
from strategy.files.times import Moment
from strategy.telemetry.checks.faults import Sensor


class CorrectClock(Spec):
    """The logger's clock is wrong: add `minutes` to its times, or give the true `time` of the last row.

    This corrects the rows `since` the last jump or long silence in their times, or all of them from the start.
    `run` is filled in when the note is told: it numbers the stretch of rows that began with that jump.
    """

    kind: Literal["clock"] = "clock"
    minutes: Annotated[float, Field(strict=True, ge=-1e8, le=1e8)] | None = None
    time: Moment | None = None
    since: Literal["jump", "start"] = "jump"
    run: Annotated[int, Field(ge=0)] | None = None

    def __str__(self) -> str:
        rows = "from the start" if self.since == "start" else "since their last jump"
        if self.minutes is None:
            return f"The last row is from {self.time}"
        if not self.minutes:
            return f"The logger's times are right {rows}"
        return f"The logger's times are moved by {self.minutes:+.10g} min {rows}"


class CorrectSensor(Spec):
    """The true value of a `sensor` is its reading times `gain`, plus `offset`. A `gain` of -1 mends a reversed sign.

    `use` is "checked" as usual, "always" to overrule the checks, or "never". The note holds from the time `since`,
    which is by default the start of the sensor's present fault, until the next note for that sensor.
    `offset` is in km/h, km, V, A, W, W/m2 or m/s. GPS takes neither a gain nor an offset.
    """

    kind: Literal["sensor"] = "sensor"
    sensor: Sensor
    gain: Annotated[float, Field(strict=True, ge=-1e6, le=1e6)] = 1.0
    offset: Annotated[float, Field(strict=True, ge=-1e6, le=1e6)] = 0.0
    use: Literal["checked", "always", "never"] = "checked"
    since: Moment | None = None

    def __str__(self) -> str:
        changes = [f"multiplied by {self.gain:.4g}"] if self.gain != 1 else []
        changes += [f"moved by {self.offset:+.4g}"] if self.offset else []
        changes += {"checked": [], "always": ["always believed"], "never": ["not used"]}[self.use]
        return f"The {self.sensor} reading is {' and '.join(changes) or 'checked as usual'}"
