"""Finding the routes, weather, cars, races and cases that ship with the package."""

from pathlib import Path

from strategy.errors import InputError
from strategy.files.spec import Key, key_error, suggest_name

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the data inside the package; a checkout holds it beside.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

_FOLDERS = {
    "car": "runs/cars",
    "race": "runs/races",
    "route": "routes",
    "weather": "weather",
    "scenarios": "weather/scenarios",
}
_BATCHES = {"nightly"}


def list_bundled(kind: str) -> dict[str, Path]:
    """List the bundled files of a kind, by name. A car's parts, such as `car.battery`, come from the bundled cars."""
    folders = [_FOLDERS.get(kind.split(".")[0], "runs")]
    if kind.startswith("car.battery"):
        folders.append("runs/cells")
    paths = [path for folder in folders for path in sorted((DATA / folder).glob("*.toml"))]
    return {path.stem: path for path in paths if (path.stem in _BATCHES) == (kind == "batch")}


def locate(name: str, kind: str, beside: Path) -> Path:
    """Find the file that `name` means: a path from the folder `beside`, or else a bundled name."""
    path = resolve(name, beside)
    known = list_bundled(kind)
    if _is_file(path):
        return path
    if name in known:
        return known[name]
    text = "{name!r} is neither a file nor a bundled {kind}.{hint} Bundled: {known}."
    raise InputError("unknown_name", text, name=name, kind=kind, hint=suggest_name(name, known), known=list(known))


def locate_for_key(name: str, kind: str, beside: Path, origin: str, key: Key) -> Path:
    """Find a file as `locate` does. An error says which key, of which file or argument, gave the name."""
    try:
        return locate(name, kind, beside)
    except InputError as error:
        raise key_error(origin, key, error) from None


def resolve(name: str, beside: Path) -> Path:
    """Turn a name from a file into a path on any system. It is relative to `beside`, with either kind of slash."""
    path = Path(name.replace("\\", "/"))
    return Path.home().joinpath(*path.parts[1:]) if path.parts[:1] == ("~",) else beside / path


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # A name too long for the file system.
        return False
