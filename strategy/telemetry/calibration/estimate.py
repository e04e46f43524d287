"""One fitted value of the car."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """The fitted value of one key of `[car]`, with its `error` as one standard deviation.

    With no `error`, the `prior` from the case is kept, for the `reason` given.
    """

    key: str
    prior: float
    value: float
    error: float | None
    reason: str = ""

    @classmethod
    def kept(cls, key: str, prior: float, reason: str) -> "Estimate":
        return cls(key, prior, prior, None, reason)
