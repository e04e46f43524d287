"""Notes about what has happened in the race: halts, stops, loops, overruns and the finish."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from strategy.case.plan_table import MAX_LOOPS
from strategy.files.spec import Spec
from strategy.files.times import Moment
from strategy.rules.race_table import MAX_DAYS

Minutes = Annotated[float, Field(strict=True, gt=0, le=1440)]


class Delay(Spec):
    """The car stands for `minutes` of racing from now, or from the morning's start. Driving off ends it."""

    kind: Literal["delay"] = "delay"
    minutes: Minutes

    def __str__(self) -> str:
        return f"A delay of {self.minutes:g} min"


class Penalty(Spec):
    """The car must serve `minutes` more at this stop or the next. After the last stop, a penalty is a delay."""

    kind: Literal["penalty"] = "penalty"
    minutes: Minutes

    def __str__(self) -> str:
        return f"A penalty of {self.minutes:g} min"


class AtStop(Spec):
    """The car is at `stop`, given by its name or id. Without `minutes_left`, its time counts from when it halted."""

    kind: Literal["at_stop"] = "at_stop"
    stop: str
    minutes_left: Annotated[float, Field(strict=True, ge=0, le=1440)] | None = None

    def __str__(self) -> str:
        left = "" if self.minutes_left is None else f", with {self.minutes_left:g} min left"
        return f"The car is at {self.stop}{left}"


class StopServed(Spec):
    """The car has served `stop`, given by its name or id. With `served=False`, its halt was not that stop."""

    kind: Literal["stop_served"] = "stop_served"
    stop: str
    served: StrictBool = True

    def __str__(self) -> str:
        return f"{self.stop} has {'' if self.served else 'not '}been served"


class LoopsDriven(Spec):
    """The car has driven the loop named `loop` `count` times, including the one it is on. Its km does not change."""

    kind: Literal["loops"] = "loops"
    loop: str
    count: Annotated[int, Field(ge=0, le=MAX_LOOPS)]

    def __str__(self) -> str:
        return f"Loops at {self.loop}: {self.count}"


class OnTrailer(Spec):
    """The car is on its trailer, on the way `to` a stop or else to the end of this leg. Driving off ends the ride."""

    kind: Literal["on_trailer"] = "on_trailer"
    to: str | None = None

    def __str__(self) -> str:
        return f"The car is on its trailer, to {self.to}" if self.to else "The car is on its trailer"


class Overrun(Spec):
    """The car drove `minutes` past the close of `day`, by default the last that closed. An early stop is negative."""

    kind: Literal["overrun"] = "overrun"
    minutes: Annotated[float, Field(strict=True, ge=-1440, le=1440)]
    day: Annotated[int, Field(ge=1, le=MAX_DAYS)] | None = None

    def __str__(self) -> str:
        overrun = f"An overrun of {self.minutes:g} min" if self.minutes else "No overrun"
        return f"{overrun} on day {self.day}" if self.day else overrun


class Finished(Spec):
    """The car crossed the finish line at `time`, by default when it halted. With `finished=False`, it has not yet."""

    kind: Literal["finished"] = "finished"
    finished: StrictBool = True
    time: Moment | None = None

    def __str__(self) -> str:
        if not self.finished:
            return "The car has not finished"
        return f"The car finished on {self.time}" if self.time else "The car has finished"


class Confirm(Spec):
    """The conclusion with the id `event` in `View.events` is right. `about` is its text, for the list of notes."""

    kind: Literal["confirm"] = "confirm"
    event: str
    about: str = ""

    def __str__(self) -> str:
        return f"Confirmed: {self.about or self.event}"
