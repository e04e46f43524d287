"""The ways a request can fail. `strategy.messages` shows how to raise them."""

from typing import Any

from strategy.messages import Message, message_of


class CodedError(Exception):
    """An error that holds a `Message`. Give it a code, a template and fields, or one message that is already made."""

    def __init__(self, code_or_message: object = "", template: str | None = None, /, **fields: Any) -> None:
        super().__init__(code_or_message if template is None else Message(str(code_or_message), template, **fields))

    @property
    def message(self) -> Message:
        return message_of(self)

    @property
    def code(self) -> str:
        """A stable name for this kind of failure."""
        return self.message.code

    @property
    def fields(self) -> dict[str, Any]:
        """The values that the sentence was made from."""
        return self.message.fields


class InputError(CodedError, ValueError):
    """Bad input. The message names the file, the key or row, and how to mend it.

    Attributes
    ----------
    code : str
        A stable name for this kind of mistake. Test it, and not the sentence, which may be reworded.
    fields : dict
        The values that the sentence was made from. A name ends in its unit, where it has one.

    Examples
    --------
    >>> try:
    ...     strategy.load_case("bwsc-2027", {"car.mass": 240})
    ... except strategy.InputError as error:
    ...     print(error.code, error.fields["key"])
    unknown_key car.mass
    """


class NoLegalPlan(CodedError):
    """No plan was found that keeps every limit.

    Parameters
    ----------
    message : str
        What stands in the way, and what would help. `code` and `fields` give it as data, as for `InputError`.
    binding : str
        The name of the limit that stands in the way.
    reached_km : float
        How far the car gets, in km from the start line.
    speed_kmh : float, optional
        The speed to drive now on the plan that gets furthest, in km/h, if there is such a plan.

    Examples
    --------
    >>> case = strategy.load_case("bwsc-2027")
    >>> try:
    ...     strategy.replan(case, km=2900, time="day 30 10:00", soc=0.5)
    ... except strategy.NoLegalPlan as error:
    ...     print(error.binding, error.reached_km)
    days 2900.0
    """

    def __init__(self, message: str, binding: str, reached_km: float, speed_kmh: float | None = None) -> None:
        self.args = (message, binding, reached_km, speed_kmh)  # Pickle rebuilds an exception from these.
        self.binding = binding
        self.reached_km = reached_km
        self.speed_kmh = speed_kmh

    def __str__(self) -> str:
        return str(self.args[0])


class Unavailable(CodedError):
    """Something outside the program failed, such as the network or a worker. Trying again later may work."""
