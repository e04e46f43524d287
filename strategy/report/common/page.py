"""HTML pages: single files that need no network."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from strategy.report.common.words import make_printable
from strategy.version import __version__

_LISTS = ("now", "breaches", "details", "warnings", "first_tables", "charts", "tables")


def render_page(**content: Any) -> str:
    """Fill in `templates/report.html`, the layout of every report: the answer, then charts, then tables."""
    defaults = {"bad": False} | dict.fromkeys(_LISTS, ())
    plotly = read_plotly_js() if content.get("charts") else ""
    return load_templates().get_template("report.html").render(defaults | content, plotly=plotly, version=__version__)


@cache
def load_templates() -> Environment:
    return Environment(
        loader=PackageLoader("strategy.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: make_printable(value) if type(value) is str else value,
    )


@cache
def read_plotly_js() -> str:
    """Read Plotly's JavaScript from its package, without the slow import of Plotly itself."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data/plotly.min.js").read_text(encoding="utf-8")
