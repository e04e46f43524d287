"""Reading XML and JSON, within limits on their nesting."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from strategy.errors import InputError
from strategy.files.records import blank_comments, holds_records
from strategy.files.text import decode

MAX_NESTING = 100
_DECLARATION = re.compile(r"<\?xml[^>]*\?>")


def find_first_character(data: bytes) -> str:
    """Return a file's first character in any encoding, which is enough to tell XML and JSON from a table.

    Return an empty string for a table that begins with a bracket: in its title, or because it is written as JSON.
    """
    head = data[:20_000].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    text = blank_comments(head.decode("latin-1")).lstrip()
    return "" if re.match(r"\[\s*[A-Za-z]", text) or holds_records(text) else text[:1]


def read_json(data: bytes, path: Path, notes: list[str], encoding: str | None = None) -> Any:
    guesses: list[str] = []
    text = decode(data, path, guesses, encoding)
    notes += guesses
    try:
        return json.loads(blank_comments(text))
    except RecursionError:
        problem = "{path}: is nested too deeply to be a route or a forecast. Check that it is the right file."
        raise InputError("json_too_deep", problem, path=path) from None
    except ValueError as error:
        problem = "{path}: is not valid JSON ({reason}). {mend}"
        mend = (
            "It is not UTF-8, so save it as that." if guesses else "Mend that line. If it was cut short, save it again."
        )
        raise InputError("json_malformed", problem, path=path, reason=error, mend=mend) from None


def iter_xml_elements(
    data: bytes, path: Path, notes: list[str], encoding: str | None
) -> Iterator[tuple[list[str], Element]]:
    """Yield each element as it closes, after the tags from the root down to it, without their namespaces."""
    text = decode(data, path, notes, encoding or _find_declared_encoding(data)).lstrip()
    tags: list[str] = []
    try:
        for event, element in iterparse(io.StringIO(_DECLARATION.sub("", text, count=1)), ("start", "end")):
            if event == "end":
                yield tags, element
                tags.pop()
            elif len(tags) < MAX_NESTING:
                tags.append(element.tag.rpartition("}")[2])
            else:
                problem = "{path}: is nested deeper than the limit of {most}. Check that it is the right file."
                raise InputError("xml_too_deep", problem, path=path, most=MAX_NESTING)
    except DefusedXmlException:
        problem = "{path}: declares XML entities, which are not read. Remove its DOCTYPE."
        raise InputError("xml_has_entities", problem, path=path) from None
    except ParseError as error:
        problem = "{path}: is not valid XML ({reason}). If it was cut short, save it again."
        raise InputError("xml_malformed", problem, path=path, reason=error) from None


def _find_declared_encoding(data: bytes) -> str | None:
    """Return the code page that XML declares. Unicode is detected instead, since it is often declared wrongly."""
    match = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data[:200])
    try:
        name = codecs.lookup(match[1].decode()).name if match else "utf"
    except LookupError:
        return None
    return None if name.startswith("utf") or name == "ascii" else name
