"""What every command is wrapped in: shared groups of options, and one way to report a failure."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import typer

from strategy.cli.common import BAD_INPUT, FAILED, NOT_LEGAL, print_json, to_stderr
from strategy.cli.flags import FlagWording
from strategy.errors import CodedError, NoLegalPlan, Unavailable


def wrap_command(command: Callable[..., None]) -> Callable[..., None]:
    """Make a function ready for Typer, and turn its expected failures into one message and an exit code.

    A parameter whose type is a dataclass stands for a group of options. Typer is shown the dataclass's fields in its
    place, and the command is given them back as one object.
    """
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def run(**options: Any) -> None:
        arguments = dict(options)
        for name, group in groups.items():
            arguments[name] = group(**{field.name: arguments.pop(field.name) for field in fields(group)})
        try:
            command(**arguments)
        except CodedError as error:
            raise typer.Exit(_report_failure(error, options)) from None

    run.__signature__ = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in parameters])  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in parameters}
    return run


def _report_failure(error: CodedError, options: dict[str, Any]) -> int:
    """Print a failure in the words of the options that were typed, and return its exit code."""
    failure = {"status": "bad_input", **FlagWording(options).describe(error)}
    exit_code = BAD_INPUT
    if isinstance(error, Unavailable):
        failure["status"] = "unavailable"
        exit_code = FAILED
    elif isinstance(error, NoLegalPlan):
        failure["status"] = "no_legal_plan"
        failure |= {"binding": error.binding, "reached_km": error.reached_km, "speed_kmh": error.speed_kmh}
        exit_code = NOT_LEGAL
    to_stderr(failure["message"])
    if options["as_json"]:
        print_json(failure)
    return exit_code
