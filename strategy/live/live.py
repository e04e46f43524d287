"""The live strategist: telemetry in, the next speed out."""

import math
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from strategy.case.case import Case
from strategy.errors import InputError, Unavailable
from strategy.files.text import read_bytes
from strategy.live.controller.adviser import Adviser
from strategy.live.controller.speed_trial import SpeedTrial
from strategy.live.notes import NewForecast, Note, Told, describe_note
from strategy.live.storage.journal import Journal, Point
from strategy.live.tracking.intake import RecordReader, read_frame
from strategy.live.tracking.loop_advice import apply_last_loop_advice
from strategy.live.tracking.operator_inputs import check_note
from strategy.live.tracking.tracker import Tracker
from strategy.live.views import figures
from strategy.live.views.alerts import Alert, energy_behind_j, not_known, plan_alerts, sensor_alerts
from strategy.live.views.debrief import Debrief, build_debrief
from strategy.live.views.view import NoteLine, Sample, View
from strategy.race.result import Result
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.mapping import Readings
from strategy.units import KM, WH

_MOST_SAMPLES = 599


class Live:
    """One race, kept in `folder`. If the folder already has it, it is taken up where it was.

    The rows' times are the only clock. One thread at a time may use it, but any thread. Whatever writes to the journal
    raises `Unavailable` if the disk will not take it, and then nothing has changed: give it again later.
    """

    def __init__(self, case: Case, folder: str | PathLike[str]) -> None:
        self.case, self.folder = case, Path(folder)
        self._journal = Journal(self.folder)
        self._tracker = Tracker(case, self._journal)
        try:
            self._tracker.resume()
        except BaseException:
            self._journal.close()
            raise
        self._adviser = Adviser(case, self._journal, self._tracker)
        self._reader = RecordReader(case, self._journal)

    def feed(self, frame: pd.DataFrame) -> Result:
        """Take in rows, and return the plan from the last one's moment, as `replan` would.

        `frame` has `time` with its zone, `speed_kmh`, `battery_v`, `battery_a` and `solar_w`. It may have
        `distance_km`, `latitude`, `longitude`, `ghi` and `headwind_ms`. Rows may be late, or repeat.
        There is always a plan to drive by.
        """
        return self.feed_readings(read_frame(frame, self.case))

    def feed_readings(self, rows: Readings) -> Result:
        """As `feed`, for rows that have been read already."""
        with self._journal.writing():
            self._tracker.add([rows])
        return self._adviser.current()

    def feed_records(self, records: Sequence[Any], bookmark: tuple[str, str] | None = None) -> None:
        """Take in a feed's dicts, through the `[telemetry]` table. They are in the journal when this returns.

        It is cheap enough for every second, since the advice is renewed only when it is due. `bookmark` is a source's
        name and how far it has read, which is stored with the rows or not at all. What cannot be read becomes an alert.
        """
        try:
            with self._journal.writing():
                self._tracker.add(self._reader.read(records, self.belief().time_s))
                if bookmark:
                    self._journal.store_text(f"bookmark {bookmark[0]}", bookmark[1])
        except Unavailable:
            self._reader = RecordReader(self.case, self._journal)
            raise
        self._adviser.recent()

    def bookmark(self, source: str) -> str | None:
        """The last that was stored for a source."""
        return self._journal.load_text(f"bookmark {source}")

    def forecast(self, path: str | PathLike[str]) -> int:
        """Any weather file. It replaces the last one. Returns the id by which to undo that."""
        return self.tell(NewForecast(path=str(path)))

    def tell(self, note: Note) -> int:
        """Returns the note's id. Raises `InputError`, and changes nothing, if it does not fit the race."""
        file = read_bytes(Path(note.path)) if isinstance(note, NewForecast) else None
        note, time_s = check_note(
            self.case, note, apply_last_loop_advice(self.case, self._journal, self.belief()), file
        )
        with self._journal.writing():
            note_id = self._journal.add_note(time_s, note, file)
            self._tracker.replay_for_note(Told(note_id, time_s, note))
        return note_id

    def undo(self, note_id: int) -> None:
        """The race goes on as if the note had never been told."""
        told = next((told for told in self._journal.notes() if told.id == note_id), None)
        if told is None:
            raise InputError(f"There is no note {note_id} to undo. It may have been undone already.")
        with self._journal.writing():
            self._journal.undo(note_id)
            self._tracker.replay_for_note(told)

    def try_speed(self, speed_kmh: float) -> SpeedTrial:
        """What that speed to the next stop would cost. It changes nothing, and takes about two re-plans."""
        return self._adviser.try_speed(speed_kmh)

    def belief(self, by_s: float = math.inf) -> Belief:
        """The estimator's latest, or the last that it held by a Unix time."""
        return self._journal.belief(by_s) or Belief.at_the_start(self.case)

    def outlook(self, by_s: float = math.inf) -> Outlook:
        """The forecast in force, as it was told and before any correction."""
        return self._tracker.outlook(by_s)

    def view(self) -> View:
        """All that the page shows. Before any row it is the plan from the start line."""
        result, belief, calendar = self._adviser.recent(), self.belief(), self.case.calendar
        left, now, last_row_s = result.replay.course.case, result.figures.now, self._journal.last_row_s()
        assert now is not None and now.speed_kmh is not None
        expected = self._adviser.expectations.at(belief.time_s)
        is_racing = belief.progress.finished_s is None
        alerts = [*self._own_alerts(), *plan_alerts(result, belief, expected), *sensor_alerts(belief)]
        history = self._history()
        return View(
            activity=figures.name_activity(left, belief),
            speed_kmh=now.speed_kmh,
            is_old=self._adviser.failure is not None,
            until_km=now.until_km,
            limit_kmh=now.limit_kmh,
            wait_until=now.wait_until,
            now=history[-1],
            km_error=belief.ekf.sd("distance") / KM,
            floor_soc=self.case.floor,
            behind_wh=energy_behind_j(result.replay, belief, expected) / WH if expected and is_racing else None,
            next_stop=now.next_stop,
            camp=now.camp,
            finish_time=result.figures.finish_time,
            race_time_h=result.race_time_h,
            last_row=None if last_row_s is None else calendar.moment(last_row_s),
            history=history,
            learned=figures.list_learned(self.case, belief),
            not_known=list(not_known(belief, self.case.measure)),
            alerts=sorted(alerts, key=lambda alert: alert.level != "danger"),
            notes=[
                NoteLine(
                    told.id, calendar.moment(told.time_s), told.note.kind, describe_note(told.note, self.case.measure)
                )
                for told in self._journal.notes()
            ],
            warnings=[*result.figures.warnings, *self._reader.notes],
            result=result,
        )

    def debrief(self) -> Debrief:
        """The race so far, against what was predicted."""
        self._adviser.current()
        belief = self.belief()
        learned = figures.list_learned(self.case, belief)
        return build_debrief(self.case, belief, self._journal, self._adviser.expectations, learned, self._history())

    def close(self) -> None:
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _history(self) -> list[Sample]:
        points = self._journal.points(_MOST_SAMPLES) or [Point.of(self.belief())]
        return [figures.build_sample(self.case, point, self._adviser.expectations) for point in points]

    def _own_alerts(self) -> Iterable[Alert]:
        if self._adviser.failure:
            yield Alert("old", "danger", f"Planning again failed, so the last advice stands. {self._adviser.failure}")
        if self._adviser.refusal:
            yield Alert("camp", "danger", self._adviser.refusal)
        if self._journal.failure:
            yield Alert("journal", "danger", self._journal.failure)
        for problem in (*self._reader.problems, *self._tracker.problems):
            yield Alert("feed", "warning", problem)
