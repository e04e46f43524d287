from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """One key of `[car]`. Without an `error` (one standard deviation) the prior is kept, for the `reason` given."""

    key: str
    prior: float
    value: float
    error: float | None
    reason: str = ""

    @classmethod
    def kept(cls, key: str, prior: float, reason: str) -> "Estimate":
        return cls(key, prior, prior, None, reason)
