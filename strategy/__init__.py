"""Race strategy for solar cars. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from strategy.errors import InputError, NoLegalPlan
from strategy.version import __version__

if TYPE_CHECKING:
    from strategy.case.load import load_case
    from strategy.live.live import Live
    from strategy.optimize import plan, replan
    from strategy.race.result import Result
    from strategy.race.simulate import simulate
    from strategy.report.folder import save
    from strategy.studies.whatif import whatif

__all__ = [
    "InputError",
    "Live",
    "NoLegalPlan",
    "Result",
    "__version__",
    "load_case",
    "plan",
    "replan",
    "save",
    "simulate",
    "whatif",
]

# Imported on first use, so that `strategy --help` does not wait for pvlib and Pyomo.
_HOMES = {
    "Live": "live.live",
    "Result": "race.result",
    "load_case": "case.load",
    "plan": "optimize",
    "replan": "optimize",
    "whatif": "studies.whatif",
    "save": "report.folder",
    "simulate": "race.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'strategy' has no attribute {name!r}")
    return getattr(import_module(f"strategy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
