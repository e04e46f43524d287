"""The forecast in force at any moment: the case's own, or the last one told, under any cloud that was told since."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import time
from functools import lru_cache

import numpy as np

from strategy.case.case import Case
from strategy.case.load import race_window
from strategy.errors import InputError
from strategy.files.spec import KeyProblem
from strategy.files.text import digest, provide_files
from strategy.live.notes import NewForecast, SunShare, Told
from strategy.messages import Message, add_context
from strategy.telemetry.estimator.outlook import Outlook
from strategy.units import KM
from strategy.weather.changes import scale_irradiance, scale_irradiance_between
from strategy.weather.field import Field
from strategy.weather.readers.detect import WeatherOptions
from strategy.weather.source import FROM_10_M, Source, WeatherSpec, blend_into_typical
from strategy.weather.sun import clear_sky_index
from strategy.weather.synthetic import clear_sky_field, typical_field

_OF_THE_TEAM = {"wind_factor", "reach_km", "beyond"}  # keys that hold for any of its forecasts


class Forecasts:
    """Builds and caches the forecast for a list of notes. `file_of` gives the file that came with a note."""

    def __init__(self, case: Case, file_of: Callable[[int], bytes]) -> None:
        self._case = fill_in_weather(case)
        self._own_forecast_s = (case.calendar.start_s, case.source.forecast_end_s) if case.source.forecast else None
        self._file_of = file_of
        # Two of each, so that rows that come late across a new forecast do not read the files again.
        self._outlook = lru_cache(maxsize=2)(self._build_outlook)
        self._read = lru_cache(maxsize=2)(self._read_forecast)

    def find_in_force(self, notes: Sequence[Told]) -> Outlook:
        """Return the forecast after `notes`. A new forecast cancels any cloud that was told before it."""
        weather_notes: list[Told] = []
        for told in notes:
            if isinstance(told.note, NewForecast):
                weather_notes = [told]
            elif isinstance(told.note, SunShare):
                weather_notes.append(told)
        return self._outlook(tuple(weather_notes))

    def _build_outlook(self, notes: tuple[Told, ...]) -> Outlook:
        """Apply the notes on the weather. If the case has been edited so that one does not fit, leave that one out."""
        for index in range(len(notes)):
            try:
                self._apply(notes[index : index + 1])
            except InputError as error:
                rest = self._build_outlook(notes[:index] + notes[index + 1 :])
                text = "The weather given on {when} does not fit the case, and is not used. {why} Undo it."
                when = self._case.calendar.say(notes[index].time_s)
                warning = Message("weather_note_unfit", text, when=when, why=error)
                return Outlook(replace(rest.case, notes=(*rest.case.notes, warning)), rest.weather, rest.forecast_s)
        return self._apply(notes)

    def _apply(self, notes: tuple[Told, ...]) -> Outlook:
        case = self._case
        forecast_s = self._own_forecast_s
        if notes and isinstance(notes[0].note, NewForecast):
            case = self._read(notes[0])
            forecast_s = notes[0].time_s, max(case.source.forecast_end_s, forecast_s[1] if forecast_s else 0.0)
        weather = case.weather
        # Each share is of the forecast, so a later one ends the one before.
        spells = [(told.note, told.time_s) for told in notes if isinstance(told.note, SunShare)]
        for index, (note, since_s) in enumerate(spells):
            ends_s = [spell_end_s(case, note, since_s), *(next_s for _, next_s in spells[index + 1 :])]
            weather = scale_irradiance_between(weather, note.share, since_s, min(ends_s))
        return Outlook(case, weather, forecast_s)

    def _read_forecast(self, told: Told) -> Case:
        assert isinstance(told.note, NewForecast)
        path = told.note.path
        data = self._file_of(told.id)
        try:
            return apply_forecast(self._case, path, data, told.time_s)
        except InputError as error:
            if error.code != "weather_short_of_route":
                raise
            # The finish has moved on since this forecast was accepted. The race must still go on.
            end_m = error.fields["to_km"] * KM
        case = apply_forecast(self._case, path, data, told.time_s, end_m)
        text = "The forecast ends at {end_m:place}, and its last place stands for the road beyond. Give a new forecast."
        warning = Message("told_forecast_is_short", text, end_m=end_m, measure=case.measure)
        return replace(case, notes=(*case.notes, warning))


def fill_in_weather(case: Case) -> Case:
    """Return `case` with typical weather after its forecast ends, since the race goes on."""
    weather = case.weather
    first_s, last_s = race_window(case.calendar)
    if not case.weather_ends_early:
        return case
    turbidity = case.spec.weather.linke_turbidity
    try:
        typical = typical_field(weather.road, first_s, last_s, turbidity, [])
    except KeyProblem:  # There are no figures for this road, so the forecast's own mean cloud goes on, in still air.
        clear_ghi = weather.sun.clear_sky(turbidity).ghi
        clearness = clear_sky_index(np.array(weather.ghi.mean()), np.array(clear_ghi.mean()))
        typical = scale_irradiance(clear_sky_field(weather.road, first_s, last_s, turbidity), np.minimum(clearness, 1))
    typical = replace(typical, wind_east=typical.wind_east * FROM_10_M, wind_north=typical.wind_north * FROM_10_M)
    return replace(case, weather=blend_into_typical(weather, typical))


def spell_end_s(case: Case, note: SunShare, since_s: float) -> float:
    """Return when a note on the sun ends: at its `until`, or else at the next midnight."""
    calendar = case.calendar
    if note.until is None:
        midnights = (calendar.at(day, time()) for day in range(2, calendar.days + 4))
        return next((midnight_s for midnight_s in midnights if midnight_s > since_s), since_s)
    try:
        until_s = calendar.parse(note.until)
    except ValueError as error:
        raise InputError(add_context(error, "`until`: {problem}")) from None
    if until_s <= since_s:
        text = "`until`: {until} has passed. It is now {now}."
        raise InputError("until_has_passed", text, until=calendar.say(until_s), now=calendar.say(since_s))
    return until_s


def apply_forecast(case: Case, path: str, data: bytes, now_s: float, end_m: float | None = None) -> Case:
    """Return `case` with the weather in a file's `data`. Its own weather fills any hours that the file lacks.

    The file must cover the route as far as `end_m`, or by default to the finish.
    """
    own = case.spec.weather
    calendar = case.calendar
    keys = {"linke_turbidity"} | (_OF_THE_TEAM if own.files else set())
    plain = WeatherSpec(file=path, **{key: getattr(own, key) for key in keys})
    spec = plain.model_copy(update={key: getattr(own, key) for key in WeatherOptions.model_fields})
    try:
        source, weather = _read(case, spec, data, end_m)
    except InputError:  # It may be from another service than the case's own file.
        spec = plain
        source, weather = _read(case, spec, data, end_m)
    first_s, last_s = weather.time_s[[0, -1]]
    if last_s <= max(now_s, calendar.start_s) or first_s >= race_window(calendar)[1]:
        text = "{path}: runs from {first} to {last}, which is none of the race that is left. Give a newer forecast."
        raise InputError("forecast_is_past", text, path=path, first=calendar.iso(first_s), last=calendar.iso(last_s))
    notes = [*(note for note in case.notes if note not in case.source.notes), *source.notes]
    if last_s < case.deadline_s:
        text = "The forecast ends on {last}. After that the case's own weather is taken."
        notes.append(Message("told_forecast_ends", text, last=calendar.say(last_s)))
    return replace(
        case,
        spec=case.spec.model_copy(update={"weather": spec}),
        source=source,
        weather=_splice(weather, case.weather),
        hashes=case.hashes | {"weather": digest(data)},
        notes=tuple(notes),
    )


def _read(case: Case, spec: WeatherSpec, data: bytes, end_m: float | None) -> tuple[Source, Field]:
    try:
        with provide_files({str(spec.file): data}):
            # The weather lies along the base route, or a track's one lap.
            road = case.weather.road
            length_m = (case.layout.base.finish_m or road.length_m) if case.layout else case.finish_m
            source = Source(spec, road, end_m or length_m, race_window(case.calendar))
            return source, source.field(spec, case.calendar.parse)
    except KeyProblem as error:
        raise InputError(add_context(error, "{path}: {problem}", path=spec.file)) from None


def _splice(new: Field, old: Field) -> Field:
    """Return `new`, with `old` before and after the hours that it covers."""
    outside = (old.time_s < new.time_s[0]) | (old.time_s > new.time_s[-1])
    if not outside.any():
        return new
    new = new.refine()
    time_s = np.union1d(new.time_s, old.time_s[outside])
    covered = (time_s >= new.time_s[0]) & (time_s <= new.time_s[-1])
    new = new.regrid(new.distance_m, time_s)
    old = old.regrid(new.distance_m, time_s)
    names = ("ghi", "temp_air", "pressure", "wind_east", "wind_north")
    layers = {name: np.where(covered, getattr(new, name), getattr(old, name)) for name in names}
    if new.dhi is None:
        return replace(new, **layers)
    old_dhi = old.sun.decompose(old.ghi, old.dhi).dhi
    return replace(new, dhi=np.where(covered, new.dhi, old_dhi), **layers)
