"""Notes about the car's energy: the sun, the array and the pack."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, StrictBool

from strategy.files.spec import Fraction, NonNegative, Spec
from strategy.files.times import Moment


class SunShare(Spec):
    """The sun gives `share` of the forecast's light, from 0 to 2, `until` a time or else until midnight."""

    kind: Literal["sun"] = "sun"
    share: Annotated[float, Field(strict=True, ge=0, le=2)]
    until: Moment | None = None

    def __str__(self) -> str:
        return f"The sun is {self.share:.0%} of forecast until {self.until or 'tonight'}"


class NewForecast(Spec):
    """The weather file at `path` is the new forecast. The journal keeps a copy, so the file may then be removed."""

    kind: Literal["forecast"] = "forecast"
    path: str

    def __str__(self) -> str:
        return f"A new forecast, {Path(self.path).name}"


class DeadString(Spec):
    """The array has just lost `share` of its power, for good."""

    kind: Literal["dead_string"] = "dead_string"
    share: Annotated[float, Field(strict=True, gt=0, le=0.95)]

    def __str__(self) -> str:
        return f"The array has lost {self.share:.0%}"


class PackChange(Spec):
    """The pack's cells have changed. With no fields, it says that they are as they were last told.

    `bypassed` is how many series groups are now dead or bypassed, in all. After modules are `swapped`, the SoC is read
    afresh from the voltage. `capacity` is the pack's Ah as a share of the case's, if cells in parallel have changed.
    """

    kind: Literal["pack"] = "pack"
    bypassed: Annotated[int, Field(ge=0, le=1000)] | None = None
    swapped: StrictBool = False
    capacity: Annotated[float, Field(strict=True, ge=0.1, le=2)] | None = None

    def __str__(self) -> str:
        changes = []
        if self.bypassed is not None:
            changes.append(f"{self.bypassed or 'no'} series group{'' if self.bypassed == 1 else 's'} out")
        if self.swapped:
            changes.append("swapped modules")
        if self.capacity is not None:
            changes.append(f"{self.capacity:.0%} of its capacity")
        return f"The pack has {' and '.join(changes) or 'not changed'}"


class CorrectSoc(Spec):
    """The pack is at `soc`, or has `ah` left, or rests at `volts`. From now on its voltage is read to agree."""

    kind: Literal["soc"] = "soc"
    soc: Fraction | None = None
    ah: NonNegative | None = None
    volts: NonNegative | None = None

    def __str__(self) -> str:
        return f"The pack is at {say_charge(self.soc, self.ah, self.volts)}"


def say_charge(soc: float | None, ah: float | None, volts: float | None) -> str:
    """Put the pack's charge into words, in whichever form it was given."""
    if ah is not None:
        return f"{ah:g} Ah"
    return f"{soc or 0:.0%}" if volts is None else f"{volts:g} V"
