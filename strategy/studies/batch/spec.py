"""The batch file, and the jobs that it stands for."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from strategy.case.case import Case
from strategy.case.case_file import CaseSpec
from strategy.case.load import hash_inputs, rebuild_case
from strategy.case.position import Position
from strategy.errors import InputError
from strategy.files.bundled import locate, locate_for_key
from strategy.files.document import Document, read_toml
from strategy.files.spec import Positive, Spec, validate
from strategy.files.text import provide_files, read_bytes
from strategy.studies.batch.job import Job, identify_program
from strategy.studies.scenarios import Scenario, load_scenarios
from strategy.units import METRIC, Measure
from strategy.weather.source import WeatherSpec, count_members

MAX_JOBS = 1_000_000
_FILES_REMEMBERED = 64
Seed = Annotated[int, Field(strict=True, ge=0)]


class FetchSpec(Spec):
    """The `[fetch]` table of a batch file."""

    ensemble: StrictBool = False
    model: str | None = None
    base_url: str | None = None
    spacing_km: Positive | None = None
    timeout_s: Positive = 60.0


class BatchSpec(Spec):
    """The keys of a batch file."""

    format: Literal[1]
    case: str
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    set: dict[str, Any] = {}
    scenarios: str | None = None
    seeds: Annotated[Seed, Field(le=MAX_JOBS)] = 0
    report: StrictBool = False
    timeout_s: Positive = 600.0
    fetch: FetchSpec | None = None


@dataclass(frozen=True)
class Variant:
    """A scenario, a seeded weather or both, in which each swept case is run as well."""

    scenario: Scenario | None
    seed: int | None


class Batch:
    """A batch file, read and checked.

    Keys are layered in this order: the case's, those `learned` in a live race, the batch's own, and `overrides`.
    """

    def __init__(
        self,
        name: str,
        overrides: Mapping[str, Any],
        position: Position | None = None,
        learned: Mapping[str, Any] | None = None,
    ) -> None:
        self.position = position or Position()
        self._learned = dict(learned or {})
        self.path = locate(name, "batch", Path())
        data = read_toml(self.path, [])
        for table in ("sweep", "set"):
            if isinstance(data.get(table), dict):
                data[table] = _flatten_keys(data[table], is_sweep=table == "sweep")
        self.spec = validate(BatchSpec, data, lambda _: str(self.path))
        self.case_path = locate_for_key(self.spec.case, "case", self.path.parent, str(self.path), ("case",))
        self.overrides = dict(overrides)
        scenarios = load_scenarios(self.spec.scenarios, self.path.parent) if self.spec.scenarios else []
        self.points = math.prod(map(len, self.spec.sweep.values()))
        self.count = self.points * (len(scenarios) + 1) * (self.spec.seeds + 1)
        if self.count > MAX_JOBS:
            text = "{path}: makes {count:,} jobs, over the limit of {most:,}. Sweep fewer values."
            raise InputError("too_many_jobs", text, path=self.path, count=self.count, most=MAX_JOBS)
        seeds = [None, *range(1, self.spec.seeds + 1)]
        self.variants = [Variant(scenario, seed) for scenario in [None, *scenarios] for seed in seeds]
        self.variants.remove(Variant(None, None))  # That is the swept case itself.
        self._files: dict[str, bytes] = {}
        self._members: dict[tuple[str, ...], int] = {}

    def sweep(self) -> Iterator[dict[str, Any]]:
        """Yield each point of the sweep: one value for every swept key."""
        for values in itertools.product(*self.spec.sweep.values()):
            yield dict(zip(self.spec.sweep, values, strict=True))

    def build_spec(self, point: Mapping[str, Any]) -> CaseSpec:
        document = Document.read(
            self.case_path, self.overrides, (self.path, self._learned | self.spec.set | dict(point))
        )
        return validate(CaseSpec, document.data, document.origin)

    @cached_property
    def _first_spec(self) -> CaseSpec | None:
        """The keys of the first swept case that can be read."""
        for point in self.sweep():
            with contextlib.suppress(InputError):
                return self.build_spec(point)
        return None

    @property
    def measure(self) -> Measure:
        return self._first_spec.measure if self._first_spec else METRIC

    @property
    def is_on_a_track(self) -> bool:
        return bool(self._first_spec and self._first_spec.race.track)

    def load_first_case(self) -> Case:
        """Load the case at the first point of the sweep."""
        return rebuild_case(None, self.build_spec(next(self.sweep())), str(self.case_path), self.case_path)

    def build_job(self, point: Mapping[str, Any], variant: Variant | None, keep: dict[str, Any] | None) -> Job:
        """Pack up the job for one point and variant. Raise `InputError` if its keys or files are bad."""
        spec = self.build_spec(point)
        if variant:
            spec = variant.scenario.apply_to(spec) if variant.scenario else spec
            weather = spec.weather if variant.seed is None else self._draw_weather(spec.weather, variant.seed)
            spec = spec.model_copy(update={"weather": weather}).with_plan(risk=None)
        files = {name: self._read(name) for name in spec.files}
        with provide_files(files):
            hashes = hash_inputs(spec)
        return Job(
            path=str(self.case_path),
            spec=spec.model_dump(mode="json", exclude_defaults=True),
            files=files,
            hashes=hashes,
            position=self.position,
            keep=keep,
            report=self.spec.report and not variant,
            program=identify_program(),
            timeout_s=self.spec.timeout_s,
            halts_seed=variant.seed if variant and spec.race.breakdowns else None,
        )

    def _draw_weather(self, weather: WeatherSpec, seed: int) -> WeatherSpec:
        """Return the weather of a seed. An ensemble gives its members in turn, and varies them once it runs out."""
        files = tuple(weather.files)
        if files not in self._members:
            self._members[files] = count_members(weather)
        members = self._members[files]
        keys = {"member": (seed - 1) % members} if members > 1 else {}
        return weather.model_copy(update=keys if keys and seed <= members else keys | {"seed": seed})

    def _read(self, name: str) -> bytes:
        """Read a file, through a small cache."""
        if name not in self._files:
            if len(self._files) >= _FILES_REMEMBERED:
                del self._files[next(iter(self._files))]
            self._files[name] = read_bytes(Path(name))
        return self._files[name]


def _flatten_keys(table: Mapping[str, Any], is_sweep: bool, prefix: str = "") -> dict[str, Any]:
    """Turn nested tables back into dotted key paths, since TOML nests a path that is written without quotes.

    In `set`, a table under a quoted path is that path's value, and stays whole.
    """
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict) and (is_sweep or "." not in name):
            flat |= _flatten_keys(value, is_sweep, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat
