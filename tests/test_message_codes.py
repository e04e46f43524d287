"""Every error in the source has a code, every template fits its fields, and a code has one meaning.

The source is read and not run, so this also covers the refusals that no other test reaches.
"""

import ast
import re
from collections import defaultdict
from string import Formatter

import pytest

from tests.message_sites import find_sites, read_source

IN_UNITS = ("place", "exact_place", "length", "speed")


def is_bare_text(node):
    """Whether an expression is plainly a string, and so cannot be a message with a code."""
    if isinstance(node, ast.IfExp):
        return is_bare_text(node.body) or is_bare_text(node.orelse)
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", None) == "str" or getattr(node.func, "attr", None) in ("join", "format")
    return isinstance(node, ast.Constant | ast.JoinedStr | ast.BinOp | ast.AugAssign)


def find_uncoded(sites):
    return [
        site.where
        for site in sites
        if not site.arguments or (site.code is None and is_bare_text(site.resolve(site.arguments[0])))
    ]


def find_misfit(site):
    if site.template is None:
        return "the template is not a plain string"
    if site.code and not re.fullmatch(r"[a-z][a-z0-9_]*", site.code):
        return "the code is not in snake_case"
    parts = list(Formatter().parse(site.template))
    if any(literal.count("`") % 2 for literal, *_ in parts):
        return "a backtick is not closed"
    if site.fields is None:
        return None
    needed = {name for _, name, _, _ in parts if name is not None}
    needed |= {"measure" for _, name, spec, _ in parts if name and spec.partition(".")[0] in IN_UNITS}
    missing = needed - site.fields - ({"problem"} if site.maker == "add_context" else set())
    return f"needs {sorted(missing)}" if missing else None


def find_misfits(sites):
    return [f"{site.where}: {find_misfit(site)}" for site in sites if site.has_template and find_misfit(site)]


def find_clashes(sites):
    templates = defaultdict(dict)
    for site in sites:
        if site.code:
            templates[site.code][site.template] = site.where
    return [f"{code}: {', '.join(places.values())}" for code, places in templates.items() if len(places) > 1]


@pytest.fixture(scope="module")
def sites():
    found = find_sites(read_source())
    assert len(found) > 500
    # The mechanism itself passes on the codes and templates of others, and a pace card's notes are not warnings.
    return [site for site in found if not site.where.startswith(("errors.py", "messages.py", "report/card/notes.py"))]


@pytest.mark.slow
@pytest.mark.parametrize("check", [find_uncoded, find_misfits, find_clashes])
def test_the_source_has_none(sites, check):
    found = check(sites)
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("check", "code"),
    [
        (find_uncoded, "raise InputError(f'{path}: is empty.')"),
        (find_uncoded, "text = 'is empty.'\nraise KeyProblem('key', text)"),
        (find_uncoded, "class Late(CodedError): ...\nraise Late(str(error))"),
        (find_uncoded, "table.notes.append('It has no unit.')"),
        (find_misfits, "text = '{path}: is empty.'\nMessage('empty', text, file=path)"),
        (find_misfits, "Message('far', '{at_m:place}', at_m=1)"),
        (find_misfits, "Message('empty', f'{path}: is empty.')"),
        (find_clashes, "Message('empty', 'No rows.')\nMessage('empty', 'The pack is flat.')"),
    ],
)
def test_each_check_finds_its_mistake(check, code):
    assert len(check(find_sites({"example.py": code}))) == 1
