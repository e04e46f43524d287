"""The examples in the public API's docstrings are run, as a user would type them."""

import doctest
import inspect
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


@pytest.mark.parametrize("name", [name for name, docstring in DOCSTRINGS.items() if ">>>" in docstring])
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {"strategy": strategy}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS, verbose=False).run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)
