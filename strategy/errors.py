"""The ways a request can fail."""


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and the mend."""


class NoLegalPlan(Exception):
    """No plan was found that keeps every limit.

    `binding` is the name of what stands in the way, and `reached_km` how far the car gets. `speed_kmh` is the speed
    for now on the plan that gets furthest, if there is one.
    """

    def __init__(self, message: str, binding: str, reached_km: float, speed_kmh: float | None = None) -> None:
        super().__init__(message, binding, reached_km, speed_kmh)
        self.binding = binding
        self.reached_km = reached_km
        self.speed_kmh = speed_kmh

    def __str__(self) -> str:
        return str(self.args[0])


class Unavailable(Exception):
    """Something outside the program failed, such as the network or a worker. Trying again later may work."""
