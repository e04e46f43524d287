"""TOML files, merged with the files that they `use` and with overrides. Each key remembers where it came from."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from strategy.errors import InputError
from strategy.files.bundled import locate_for_key, resolve
from strategy.files.miles import to_metric_key
from strategy.files.spec import Key, Spec, join_key, key_error
from strategy.files.text import decode, read_bytes
from strategy.messages import Message

FORMAT = 1
MAX_TOML_BYTES = 5_000_000
MAX_DEPTH = 20
OVERRIDE = Message("overrides", "`overrides`")  # where a key came from, if not from a file
UNSET = "none"  # TOML has no null, so this takes away a key that `use` brought in.

_FENCES = re.compile(r"\A```\w*|^```\s*\Z", re.MULTILINE)  # round an example that was copied from Markdown
# Ways to name one thing: a layer that sets one drops the others that it inherits.
_ALTERNATIVES = {"weather": {"file", "source", "stations"}}


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    """Read one TOML file, and check that this release knows its format."""
    # A no-break space pasted from a web page looks like a space, and TOML would refuse it.
    guesses: list[str] = []
    text = decode(read_bytes(path, MAX_TOML_BYTES), path, guesses).replace("\u00a0", " ")
    notes += guesses
    try:
        data = tomllib.loads(_FENCES.sub("", text))
    except RecursionError:
        problem = "{path}: is nested too deeply. The limit is {most} levels."
        raise InputError("toml_too_deep", problem, path=path, most=MAX_DEPTH) from None
    except ValueError as error:
        mend = "Write paths with / or in 'single quotes'." if "\\" in text else "Mend that line."
        if guesses:
            mend += " It is not UTF-8 either, so save it as that."
        problem = "{path}: is not valid TOML: {reason}. {mend}"
        raise InputError("toml_malformed", problem, path=path, reason=error, mend=mend) from None
    version = data.get("format", FORMAT)
    if type(version) is not int:
        problem = "{path}: format: should be a whole number, but is {given}. Write format = {known}."
        raise InputError("format_not_a_number", problem, path=path, given=repr(version), known=FORMAT)
    if version != FORMAT:
        problem = "{path}: format: this release reads format {known}, not {given}. Upgrade solar-strategy."
        raise InputError("format_unknown", problem, path=path, given=version, known=FORMAT)
    return data


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Parse settings of the form `key.path=value`. A value is read as TOML, or else as plain text."""
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            text = "`overrides` {setting}: write it as key.path=value, such as car.mass_kg=240."
            raise InputError("override_malformed", text, setting=setting)
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            overrides[key.strip()] = text.strip()
    return overrides


def nest_keys(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Turn dotted keys into nested tables: `{"a.b": 1}` becomes `{"a": {"b": 1}}`."""
    data: dict[str, Any] = {}
    for key, value in overrides.items():
        holder, last = _find_parent(data, tuple(key.split(".")))
        holder[last] = copy.deepcopy(value)
    return data


def as_toml(key: str, table: Spec, comments: Sequence[str]) -> str:
    """Return the text of a file that a case can `use` for its table `key`."""
    data = nest_keys({key: table.model_dump(mode="json", exclude_defaults=True)})
    header = "".join(f"# {' '.join(comment.split())}\n" for comment in comments)
    return header + tomli_w.dumps({"format": FORMAT} | data)


@dataclass
class Document:
    """The merged keys of a file, of the files that it uses, and of overrides."""

    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _origins: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(
        cls, path: Path, overrides: Mapping[str, Any], swept: tuple[Path, Mapping[str, Any]] | None = None
    ) -> "Document":
        """Read a file and all that it uses. Apply the `swept` keys of a batch file, and then the `overrides`."""
        document = cls(path)
        written = read_toml(path, document.notes)
        layers = [(str(swept[0]), swept[0].parent, swept[1])] if swept else []
        overridden = Message("overrides_of_file", "{path} (`overrides`)", path=path)
        settings = [
            (origin, folder, *pair)
            for origin, folder, keys in [*layers, (overridden, Path(), overrides)]
            for pair in keys.items()
        ]
        # Another `use` replaces the file's own, beneath the keys beside it; or else the table that is written out.
        for origin, folder, key, name in sorted(settings, key=lambda setting: setting[2].count(".")):
            if key.endswith(".use"):
                holder, last = _find_parent(written, tuple(key.split(".")))
                if last not in holder:
                    holder.clear()
                used = locate_for_key(str(name), key.removesuffix(".use"), folder, origin, (key,))
                holder[last] = str(used.resolve())
        document._merge(document.data, written, (), str(path), path.parent, (path.resolve(),))
        for origin, folder, key, value in settings:
            if not key.endswith(".use"):
                document._override(tuple(part.strip("\"'") for part in key.split(".")), value, origin, folder)
        return document

    @classmethod
    def over(cls, data: Mapping[str, Any], layer: Mapping[str, Any], path: Path, origin: str = "") -> "Document":
        """Merge `layer`, from the file at `path` or else from `origin`, over keys that are already whole."""
        document = cls(path, copy.deepcopy(dict(data)))
        document._merge(document.data, layer, (), origin or str(path), path.parent, ())
        return document

    def origin(self, key: Key) -> str:
        """Name the file or the argument that set a key, or else the nearest table that holds it."""
        for length in range(len(key), 0, -1):
            if join_key(key[:length]) in self._origins:
                return self._origins[join_key(key[:length])]
        return str(self.path)

    def _override(self, key: tuple[str, ...], value: Any, origin: str, folder: Path) -> None:
        holder, last = _find_parent(self.data, key)
        if isinstance(holder, list):
            holder[last] = value
            self._origins[join_key(key)] = origin
            return
        if isinstance(value, Mapping):
            holder.pop(last, None)
        self._merge(holder, {last: value}, key[:-1], origin, folder, ())

    def _merge(
        self,
        into: dict[str, Any],
        layer: Mapping[Any, Any],
        key: Key,
        origin: str,
        folder: Path,
        chain: tuple[Path, ...],
    ) -> None:
        """Merge `layer` into the table at `key`. `chain` has the files that led here by `use`."""
        if max(len(key), len(chain)) > MAX_DEPTH:
            text = "is nested too deeply. The limit is {most} levels."
            raise key_error(origin, key, Message("key_too_deep", text, most=MAX_DEPTH))
        if "use" in layer:
            into.clear()  # The table starts again, so no key of the one that it replaces lingers.
            self._merge_used(into, layer["use"], key, origin, folder, chain)
        rivals = _ALTERNATIVES.get(join_key(key), set())
        for name in rivals if rivals & set(layer) else ():
            into.pop(name, None)
        given = {to_metric_key(str(name)) for name in layer}
        for name in [name for name in into if name not in layer and to_metric_key(name) in given]:
            del into[name]  # A key in miles replaces the same key in km, and the other way round.
        for name, value in ((str(name), value) for name, value in layer.items() if name != "use"):
            if isinstance(value, Mapping):
                if not isinstance(into.get(name), dict):
                    into[name] = {}
                self._merge(into[name], value, (*key, name), origin, folder, chain)
            elif value is None or (value == UNSET and name in into):
                into.pop(name, None)
            else:
                into[name] = _resolve_paths(name, value, folder)
            self._origins[join_key((*key, name))] = origin

    def _merge_used(
        self, into: dict[str, Any], name: Any, key: Key, origin: str, folder: Path, chain: tuple[Path, ...]
    ) -> None:
        """Merge the table at `key` of the file that `use` names."""
        use = (*key, "use")
        if not isinstance(name, str):
            text = "should be a name or a path in quotes, but is {given}."
            raise key_error(origin, use, Message("use_not_text", text, given=repr(name)))
        path = locate_for_key(name, join_key(key) or "case", folder, origin, use)
        if path.resolve() in chain:
            text = "{path} ends up using itself. Break the circle."
            raise key_error(origin, use, Message("use_circular", text, path=path))
        table = read_toml(path, self.notes)
        table.pop("format", None)
        part = _extract_table(table, key)
        if part is None:
            text = "{path} has no [{table}] table. Name a file that has one."
            raise key_error(origin, use, Message("use_lacks_table", text, path=path, table=join_key(key)))
        if "use" in table and key and key[0] in table:  # A case that itself starts from another.
            self._merge_used(into, table["use"], key, str(path), path.parent, (*chain, path.resolve()))
        self._merge(into, part, key, str(path), path.parent, (*chain, path.resolve()))


def _extract_table(table: dict[str, Any], key: Key) -> dict[str, Any] | None:
    """Return the table `key` of a used file, which may hold it under its headers or as bare keys."""
    under_headers = False
    for name in map(str, key):
        if isinstance(table.get(name), dict):
            table = table[name]
            under_headers = True
        elif under_headers:
            return {"use": table["use"]} if "use" in table else None
    return table


def _resolve_paths(name: str, value: Any, folder: Path) -> Any:
    """Resolve any `file` or `dbc` in a value against the folder of the file that names it."""
    if name in ("file", "dbc") and isinstance(value, str | Path):
        return str(resolve(str(value), folder))
    if isinstance(value, list | tuple):
        return [
            {inner: _resolve_paths(inner, part, folder) for inner, part in item.items()}
            if isinstance(item, dict)
            else _resolve_paths(name, item, folder)
            for item in value
        ]
    return value


def _find_parent(data: dict[str, Any], key: tuple[str, ...]) -> tuple[Any, Any]:
    """Return the table or list that holds `key`, made if need be, and the key's name or index in it."""
    holder: Any = data
    for depth, part in enumerate(key):
        parent = join_key(key[:depth])
        if isinstance(holder, list) and not (part.isdecimal() and int(part) < len(holder)):
            text = "{parent} is a list of {count}. Number its items from 0."
            raise key_error(OVERRIDE, key, Message("override_bad_index", text, parent=parent, count=len(holder)))
        if not isinstance(holder, list | dict):
            text = "{parent} is a value, not a table. Set it directly."
            raise key_error(OVERRIDE, key, Message("override_inside_value", text, parent=parent))
        index: Any = int(part) if isinstance(holder, list) else part
        if depth < len(key) - 1:
            holder = holder[index] if isinstance(holder, list) else holder.setdefault(part, {})
    return holder, index
