"""The public API's docstrings are whole, and their examples are run as a user would type them."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import strategy


def public_objects():
    """Each function and class in `strategy.__all__`, and the public methods and properties of the classes."""
    found = {}
    for name in strategy.__all__:
        thing = getattr(strategy, name)
        if callable(thing):
            found[name] = thing
        if inspect.isclass(thing):
            for member_name, member in vars(thing).items():
                is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
                if is_code and not member_name.startswith("_"):
                    found[f"{name}.{member_name}"] = getattr(thing, member_name)
    return found


PUBLIC = public_objects()
DOCSTRINGS = {name: inspect.getdoc(thing) or "" for name, thing in PUBLIC.items()}


def section(name, heading):
    """The text of a numpydoc section, or nothing if the docstring lacks it."""
    found = re.search(rf"^{heading}\n-+\n(.*?)(?=^[\w ]+\n-+\n|\Z)", DOCSTRINGS[name], re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("name", [name for name in PUBLIC if name in strategy.__all__])
def test_the_docstring_has_an_example_and_describes_every_parameter(name):
    assert ">>>" in section(name, "Examples")
    if name in ("InputError", "Result"):  # Users are given these, and do not make them.
        assert section(name, "Attributes")
        return
    headings = re.findall(r"^\S[^:\n]*", section(name, "Parameters"), re.MULTILINE)
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(re.findall(r"\w+", " ".join(headings)))
    assert inspect.isclass(PUBLIC[name]) or section(name, "Returns")


@pytest.mark.parametrize("name", [name for name, docstring in DOCSTRINGS.items() if ">>>" in docstring])
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {"strategy": strategy}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS, verbose=False).run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)
