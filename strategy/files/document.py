"""TOML files layered by `use` and overrides, remembering where each key came from."""

import copy
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from strategy.errors import InputError
from strategy.files.bundled import locate_for_key, resolve
from strategy.files.spec import Key, Spec, join_key, key_error
from strategy.files.text import decode, read_bytes
from strategy.messages import Message

FORMAT = 1
MAX_TOML_BYTES = 5_000_000
MAX_DEPTH = 20
OVERRIDE = Message("overrides", "`overrides`")  # where a key came from, if not from a file
UNSET = "none"  # TOML has no null, so this takes away a key that `use` brought in.

# Ways to name one thing: a layer that sets one drops the others that it inherits.
_ALTERNATIVES = {"weather": {"file", "source", "stations"}}


def read_toml(path: Path, notes: list[str]) -> dict[str, Any]:
    # A no-break space pasted from a web page looks like a space, and TOML would refuse it.
    text = decode(read_bytes(path, MAX_TOML_BYTES), path, notes).replace("\u00a0", " ")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply. The limit is {MAX_DEPTH} levels.") from None
    except ValueError as error:
        mend = "Write paths with / or in 'single quotes'." if "\\" in text else "Mend that line."
        raise InputError(f"{path}: is not valid TOML: {error}. {mend}") from None
    version = data.get("format", FORMAT)
    if type(version) is not int:
        raise InputError(f"{path}: format: should be a whole number, but is {version!r}. Write format = {FORMAT}.")
    if version != FORMAT:
        raise InputError(
            f"{path}: format: this release reads format {FORMAT}, not {version!r}. Upgrade solar-strategy."
        )
    return data


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """`key.path=value` texts as a mapping. A value is TOML, or else plain text."""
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
    """Key paths as tables."""
    data: dict[str, Any] = {}
    for key, value in overrides.items():
        holder, last = _find_parent(data, tuple(key.split(".")))
        holder[last] = copy.deepcopy(value)
    return data


def as_toml(key: str, table: Spec, comments: Sequence[str]) -> str:
    """A file that a case can `use` for the table `key`."""
    data = nest_keys({key: table.model_dump(mode="json", exclude_defaults=True)})
    return "".join(f"# {' '.join(comment.split())}\n" for comment in comments) + tomli_w.dumps(
        {"format": FORMAT} | data
    )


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
        """`swept` are overrides from a batch file, with paths relative to it; `overrides` come on top of them."""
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
                holder[last] = str(
                    locate_for_key(str(name), key.removesuffix(".use"), folder, origin, (key,)).resolve()
                )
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
        for length in range(len(key), 0, -1):
            if found := self._origins.get(join_key(key[:length])):
                return found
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
        if max(len(key), len(chain)) > MAX_DEPTH:
            text = "is nested too deeply. The limit is {most} levels."
            raise key_error(origin, key, Message("key_too_deep", text, most=MAX_DEPTH))
        if "use" in layer:
            into.clear()  # The table starts again, so no key of the one that it replaces lingers.
            self._merge_used(into, layer["use"], key, origin, folder, chain)
        rivals = _ALTERNATIVES.get(join_key(key), set())
        for name in rivals if rivals & set(layer) else ():
            into.pop(name, None)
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
        if (part := _extract_table(table, key)) is None:
            text = "{path} has no [{table}] table. Name a file that has one."
            raise key_error(origin, use, Message("use_lacks_table", text, path=path, table=join_key(key)))
        if "use" in table and key and key[0] in table:  # A case that itself starts from another.
            self._merge_used(into, table["use"], key, str(path), path.parent, (*chain, path.resolve()))
        self._merge(into, part, key, str(path), path.parent, (*chain, path.resolve()))


def _extract_table(table: dict[str, Any], key: Key) -> dict[str, Any] | None:
    """The table `key` of a used file, which may hold it under its headers or as bare keys."""
    under_headers = False
    for name in map(str, key):
        if isinstance(table.get(name), dict):
            table, under_headers = table[name], True
        elif under_headers:
            return {"use": table["use"]} if "use" in table else None
    return table


def _resolve_paths(name: str, value: Any, folder: Path) -> Any:
    """`value`, with any path in it made relative to the file that names it."""
    if name == "file" and isinstance(value, str | Path):
        return str(resolve(str(value), folder))
    if isinstance(value, list | tuple):
        return [
            {inner: _resolve_paths(inner, part, folder) for inner, part in item.items()}
            if isinstance(item, dict)
            else item
            for item in value
        ]
    return value


def _find_parent(data: dict[str, Any], key: tuple[str, ...]) -> tuple[Any, Any]:
    """The table or list that holds `key`, made if need be, and the key's name or index in it."""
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
