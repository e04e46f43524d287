"""The live strategist: telemetry in, the next speed out."""

import math
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from strategy.case.case import Case
from strategy.errors import InputError, Unavailable
from strategy.files.text import read_bytes
from strategy.live.controller.adviser import Adviser
from strategy.live.controller.card import plan_card
from strategy.live.controller.speed_trial import SpeedTrial, try_speed
from strategy.live.notes import NewForecast, Note, Told
from strategy.live.storage.journal import Journal
from strategy.live.tracking.forecasts import fill_in_weather
from strategy.live.tracking.intake import RecordReader
from strategy.live.tracking.loop_advice import apply_last_loop_advice
from strategy.live.tracking.operator_inputs import check_note
from strategy.live.tracking.tracker import Tracker
from strategy.live.views.debrief import Debrief, build_debrief
from strategy.live.views.figures import build_view
from strategy.live.views.prediction import predict_frame
from strategy.live.views.view import View
from strategy.race.result import Result
from strategy.telemetry.estimator.belief import Belief
from strategy.telemetry.estimator.outlook import Outlook
from strategy.telemetry.mapping import Readings


class Live:
    """The live strategist for one race: it takes telemetry and notes, and gives the plan and the speed to call.

    The rows' times are its only clock. Any thread may use it, but only one at a time. A method that writes raises
    `strategy.errors.Unavailable` if the disk fails it. It has then changed nothing, and may be called again later.

    Parameters
    ----------
    case : Case
        The race and the car, from `load_case`.
    folder : str or path
        Where the race's journal is kept. If the folder already holds this race, it goes on from where it was.

    Raises
    ------
    InputError
        If the folder holds another race, was written by a later release, or is in use by another process. Any method
        raises it if another `Live` in this process has changed the folder's race since this one was made.

    Examples
    --------
    >>> import pandas as pd
    >>> from strategy.live.notes import Delay
    >>> case = strategy.load_case("bwsc-2027")
    >>> time = pd.date_range(case.calendar.iso(case.calendar.start_s), periods=61, freq="10s")
    >>> rows = pd.DataFrame({"time": time, "speed_kmh": 60, "battery_v": 140, "battery_a": 1, "solar_w": 500})
    >>> with strategy.Live(case, "race") as live:
    ...     now = live.feed(rows).summary["now"]
    ...     note_id = live.tell(Delay(minutes=20))
    ...     print(round(now["km"]), live.view().notes[0].text)
    ...     live.undo(note_id)
    10 A delay of 20 min
    """

    def __init__(self, case: Case, folder: str | PathLike[str]) -> None:
        case = fill_in_weather(case)
        self.case = case
        self.folder = Path(folder)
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
        """Take in rows of telemetry, and return the plan from the time of the last row.

        Parameters
        ----------
        frame : DataFrame
            Any number of rows, which may be late or repeated. It needs the columns `time`, `speed_kmh`, `battery_v`,
            `battery_a` (positive on discharge) and `solar_w`. It may also have `distance_km`, `latitude` and
            `longitude` (degrees), `ghi` (W/m2) and `headwind_ms`. A time with no zone is in the race's zone.

        Returns
        -------
        Result
            Like that of `replan`, but there is always a plan to drive by. `summary["now"]` says what to do next.

        Raises
        ------
        InputError
            If a needed column is missing.
        """
        with self._journal.writing():
            self._tracker.add_rows([self._reader.read_frame(frame)])
        return self._adviser.current()

    def feed_readings(self, rows: Readings) -> Result:
        """Do as `feed` does, for rows that are already in SI units."""
        with self._journal.writing():
            self._tracker.add_rows([rows])
        return self._adviser.current()

    def feed_records(self, records: Sequence[Any], bookmark: tuple[str, str] | None = None) -> None:
        """Take in a feed's packets. This is cheap enough for every second, since advice is renewed once a minute.

        Parameters
        ----------
        records : sequence of dict
            The packets. Their columns and units are detected, or named in the case's `[telemetry]` table.
            What cannot be read becomes an alert in `view`.
        bookmark : (str, str), optional
            A source's name, and how far it has been read. It is stored in the same transaction as the rows.
        """
        try:
            with self._journal.writing():
                self._tracker.add_rows(self._reader.read(records, self.belief().time_s))
                if bookmark:
                    self._journal.store_text(f"bookmark {bookmark[0]}", bookmark[1])
        except Unavailable:
            self._reader = RecordReader(self.case, self._journal)
            raise
        self._adviser.recent()

    def bookmark(self, source: str) -> str | None:
        """Return the last bookmark that `feed_records` stored for the source of this name, or None."""
        return self._journal.load_text(f"bookmark {source}")

    def forecast(self, path: str | PathLike[str]) -> int:
        """Replace the forecast with the weather file at `path`. This is `tell(NewForecast(path=path))`."""
        return self.tell(NewForecast(path=str(path)))

    def tell(self, note: Note) -> int:
        """Tell the strategist something that the telemetry cannot, from the time of the last row on.

        Parameters
        ----------
        note : Note
            An instance of a class in `strategy.live.notes`.

        Returns
        -------
        int
            The note's id, for `undo`.

        Raises
        ------
        InputError
            If the note does not fit the race. Nothing is changed.
        """
        file = read_bytes(Path(note.path)) if isinstance(note, NewForecast) else None
        belief = apply_last_loop_advice(self.case, self._journal, self.belief())
        note = self._tracker.checker.complete_note(note, belief.time_s)
        note, time_s = check_note(self.case, note, belief, file)
        with self._journal.writing():
            note_id = self._journal.add_note(time_s, note, file)
            self._tracker.replay_for_note(Told(note_id, time_s, note))
        return note_id

    def undo(self, note_id: int) -> None:
        """Work the race out again as if a note had never been told.

        Parameters
        ----------
        note_id : int
            What `tell` or `forecast` returned.

        Raises
        ------
        InputError
            If there is no such note, or it is already undone.
        """
        told = next((told for told in self._journal.notes() if told.id == note_id), None)
        if told is None:
            text = "There is no note {note_id} to undo. It may have been undone already."
            raise InputError("no_such_note", text, note_id=note_id)
        with self._journal.writing():
            self._journal.undo(note_id)
            self._tracker.replay_for_note(told)

    def redo(self, note_id: int) -> None:
        """Bring back a note that was undone. It takes effect from the time at which it was first told.

        Parameters
        ----------
        note_id : int
            What was given to `undo`.

        Raises
        ------
        InputError
            If no such note is undone.
        """
        told = next((told for told in self._journal.notes(undone=True) if told.id == note_id), None)
        if told is None:
            text = "There is no note {note_id} to redo. It may have been redone already."
            raise InputError("no_such_undone_note", text, note_id=note_id)
        with self._journal.writing():
            self._journal.redo(note_id)
            self._tracker.replay_for_note(told)

    def try_speed(self, speed_kmh: float) -> SpeedTrial:
        """Work out what another speed to the next stop would cost. This plans twice, and changes nothing.

        Parameters
        ----------
        speed_kmh : float
            The speed to try, in km/h.

        Returns
        -------
        SpeedTrial
            The arrival at that stop, and `cost_min` at the finish, or `cost_km` in a race won on distance.

        Raises
        ------
        InputError
            If no car could drive at that speed.
        """
        self._journal.check_is_current()
        return self.start_speed_trial(speed_kmh).result()

    def start_speed_trial(self, speed_kmh: float) -> Future[SpeedTrial]:
        """Start `try_speed`, which goes on beside the intake after `plan_beside_the_intake`."""
        adviser = self._adviser
        return adviser.submit(partial(try_speed, adviser.latest().replay, adviser.size_reserves(), speed_kmh))

    def card(self) -> Result:
        """Plan the rest of the race with a pace card, for the learned car in the corrected weather.

        Returns
        -------
        Result
            Like that of `replan` with `card=True`. It keeps the reserve, and the loops and rides that are advised.

        Raises
        ------
        NoLegalPlan
            If the optimizer finds no plan.
        """
        return self.start_card().result()

    def start_card(self) -> Future[Result]:
        """Start `card`, which goes on beside the intake after `plan_beside_the_intake`."""
        adviser = self._adviser
        return adviser.submit(partial(plan_card, adviser.latest().replay, adviser.size_reserves(), adviser.decision))

    def plan_beside_the_intake(self) -> None:
        """Plan on another thread from now on, so that `feed_records` and `view` never wait for the optimizer.

        They follow the last plan until `has_new_plan` is true. `feed` still waits for its plan.
        """
        self._adviser.planner = self._adviser.planner or ThreadPoolExecutor(1, "planner")

    @property
    def has_new_plan(self) -> bool:
        return self._adviser.has_new_plan

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Predict the SoC of a car that drives at the given speeds from now on. This changes nothing.

        It uses the car as it has been learned, and the forecast with the cloud and wind that have been seen.

        Parameters
        ----------
        frame : DataFrame
            Rows of `time` and `speed_kmh`, none earlier than the last row that was fed. The speed is linear between
            rows, and the first holds from now until its time. A halt needs rows of 0 km/h at its start and its end.
            A speed that is missing or impossible is taken from its neighbours.

        Returns
        -------
        DataFrame
            A row for each of `frame`'s, with `time`, `soc`, `soc_low` and `soc_high`. The last two are a 10 to 90%
            band. A pack that the speeds would empty has an SoC of 0.

        Raises
        ------
        InputError
            If a column is missing, or a time cannot be read, has passed, or is after the race.

        Examples
        --------
        >>> import pandas as pd
        >>> ahead = pd.DataFrame({"time": ["day 1 09:00", "day 1 10:00"], "speed_kmh": 80})
        >>> with strategy.Live(strategy.load_case("bwsc-2027"), "race-ahead") as live:
        ...     last = live.predict(ahead).iloc[-1]
        >>> bool(last.soc_low < last.soc < last.soc_high)
        True
        """
        belief = apply_last_loop_advice(self.case, self._journal, self.belief())
        return predict_frame(belief, self.outlook(), frame)

    def view(self) -> View:
        """Return all that the page shows: the call, the estimates and their history, the alerts and the notes.

        Before any row has come, the plan is the one from the start line.
        """
        reader = self._reader
        return build_view(
            self.case,
            self.belief(),
            self._journal,
            self._adviser,
            reader.problems,
            reader.notes,
            self.outlook(),
            self._tracker.checker,
            reader.mapping,
        )

    def debrief(self) -> Debrief:
        """Return the race so far against what was predicted, with the minutes that each cause has lost."""
        adviser = self._adviser
        adviser.latest()
        return build_debrief(self.case, self.belief(), self._journal, adviser.expectations, adviser.calls.changes)

    def belief(self, by_s: float = math.inf) -> Belief:
        """Return the estimator's latest belief, or the last that it held by the Unix time `by_s`."""
        return self._journal.belief(by_s) or Belief.at_the_start(self.case)

    def outlook(self, by_s: float = math.inf) -> Outlook:
        """Return the forecast in force at the Unix time `by_s`, before the estimator's corrections."""
        return self._tracker.outlook(by_s)

    def close(self) -> None:
        """Close the journal. Leaving a `with` block does this too."""
        if self._adviser.planner:
            self._adviser.planner.shutdown(wait=False, cancel_futures=True)
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
