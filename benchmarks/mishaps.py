"""Whether the live loop survives a mishap of random kind, time, size and length.

Each seed rehearses a small race with one mishap. The crew follows the run under test, which sees only the spoiled rows
and what the organiser announces. A second run is told the truth: it has the clean rows of the same drive, and the notes
of a strategist who knows what has happened. Two things must hold:

- At each checkpoint the runs agree, or else an alert names the real cause. `mishap_causes.py` says which alerts do.
- The advice never has the car leave a stop early, or start a day early or late, by the true race's rules.

FIRST and CASES give the seeds, from FIRST up to CASES. KINDS may limit the mishaps, as in KINDS=clock,trailer, and
WORKERS the processes. `python -m benchmarks.mishaps SEED` explains one seed.
"""

import math
import os
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import table
from benchmarks.mishap_causes import names_the_cause
from benchmarks.mishap_races import RACES, draw_race
from benchmarks.mishap_truth import ToldRun, find_release_s, make_amendment_note
from strategy import Live
from strategy.live.simulator.kinds import KINDS, SILENT_KINDS
from strategy.live.simulator.mishaps import draw_kind, draw_mishap
from strategy.live.simulator.rehearsal import Rehearsal
from strategy.messages import message_of
from strategy.units import HOUR, KM, MINUTE

CASES = 300
TOLERANCE_KM = 3.0
TOLERANCE_SOC = 0.05
TOLERANCE_KMH = 8.0
TOLERANCE_WAIT_S = 10 * MINUTE  # "Drive" and "Stay" are different calls, whatever their speeds.

ROW_S = 20.0
NIGHT_ROW_S = 2 * MINUTE
EARLY_S = 2 * ROW_S  # A halt is timed only to a row.
LATE_S = 2 * MINUTE  # So is an overrun, and its penalty may be double.
NOTICE_S = 3 * MINUTE  # The car must have stood this long before the advice is held to its stop or its camp.
SLICE_S = 3 * MINUTE
CLEAN_ADVICE_S = 1.5 * HOUR  # Planning takes most of the time, so the advice is renewed seldom.
ADVICE_S = 45 * MINUTE
BEFORE_THE_START_S = 6 * MINUTE
OUTCOMES = ("failed", "blind", "named", "agreed", "not tried")  # A seed has the first of these that any look had.


class Fault(NamedTuple):
    """One way in which a seed failed. `check` is "estimate", "early", "late" or "crash"."""

    check: str
    text: str


class Verdict(NamedTuple):
    """What a seed tried, and its `faults`. `outcome` is one of `OUTCOMES`."""

    race: str
    kind: str
    story: str
    outcome: str
    faults: list[Fault]


def list_checkpoints_s(mishap):
    """List when the runs are compared. An alert counts only if it is there at each of these at which they differ."""
    # The rows are the loop's only clock, so it can do nothing about a silence until that has ended.
    start_s = mishap.end_s if mishap.kind in SILENT_KINDS else mishap.time_s
    last_s = mishap.end_s + 30 * MINUTE if math.isfinite(mishap.end_s) else start_s + 100 * MINUTE
    return sorted({start_s + 15 * MINUTE, min(start_s + 45 * MINUTE, last_s), last_s})


def find_leaving_s(view, now_s):
    """Return when a crew that follows `view` would drive on."""
    return max(view.wait_until.timestamp(), now_s) if view.wait_until else now_s


def list_differences(view, told, now_s, is_broken_down):
    """Say how far `view` is from the view of the run that was `told` the truth, wherever that is too far."""
    route_km = [one.result.replay.course.case.place_at(one.now.km * KM).route_m / KM for one in (view, told)]
    race_clock = told.result.replay.course.case.calendar.race_clock  # A wait costs only in racing hours.
    waits_s = [race_clock(find_leaving_s(one, now_s)) for one in (view, told)]
    gaps = [
        (view.now.km - told.now.km, TOLERANCE_KM, "km driven"),
        (route_km[0] - route_km[1], TOLERANCE_KM, "km along the route"),
        (100 * (view.now.soc - told.now.soc), 100 * TOLERANCE_SOC, "points of SoC"),
        (view.speed_kmh - told.speed_kmh, TOLERANCE_KMH, "km/h in the call"),
    ]
    if not is_broken_down:  # A car that cannot move loses nothing by a call to stay.
        gaps.append(((waits_s[0] - waits_s[1]) / MINUTE, TOLERANCE_WAIT_S / MINUTE, "min of waiting"))
    return [f"{gap:+.1f} {what}" for gap, tolerance, what in gaps if not abs(gap) <= tolerance]


class Trial:
    """One rehearsal with one mishap, watched until its last checkpoint. `say` is given a line for each look."""

    def __init__(self, case, seed, mishap, folder, say=lambda line: None):
        self.rehearsal = Rehearsal(case, seed, ROW_S, [mishap])
        self.faults = []
        self.outcomes = []
        self._case = case
        self._folder = folder
        self._say = say
        self._told = None
        self._checkpoints_s = []
        self._has_judged_a_stop = False
        self._rows = []  # those that the run under test has not been fed yet
        self._looked_s = self.rehearsal.time_s

    @property
    def incident(self):
        return next(iter(self.rehearsal.injector.incidents), None)

    def run(self):
        with ExitStack() as self._open_runs:
            self._live = self._open_runs.enter_context(Live(self._case, self._folder / "tested"))
            advice = self._live.view().result
            while not self.rehearsal.is_over and (self._told is None or self._is_still_watched()):
                self._drive(advice)
                advice = self._look() if self._is_time_to_look() else None

    def _is_still_watched(self):
        """Go on to the last checkpoint. After work in camp, go on to the morning; after a mishap near a stop, to it."""
        crew = self.rehearsal.crew
        is_night = crew.timeline.state.period == "night"
        begins = KINDS[self.incident.mishap.kind].begins
        is_before_the_stop = begins == "near a stop" and not self._has_judged_a_stop
        return bool(self._checkpoints_s) or is_before_the_stop or (is_night and begins == "in camp")

    def _drive(self, advice):
        rehearsal = self.rehearsal
        now_s = rehearsal.time_s
        state = rehearsal.crew.timeline.state
        due_s = [*self._checkpoints_s[:1], *(mishap.time_s for mishap in rehearsal.injector.waiting)]
        seconds = SLICE_S
        if state.period == "night" and now_s > self._find_halted_s() + 2 * NOTICE_S:
            seconds = max(min(at_s - now_s for at_s in (*due_s, state.ready_s - HOUR)), SLICE_S)
        rehearsal.row_s = NIGHT_ROW_S if seconds > HOUR else ROW_S
        rows = rehearsal.drive(advice, min([seconds, *(at_s - now_s for at_s in due_s if at_s > now_s + 1)]))
        if self._told is None and self.incident:
            self._start_told_run()
        if self._told:
            self._told.hear(rehearsal.clean_rows)
        if len(rows):
            self._rows.append(rows)

    def _start_told_run(self):
        """Start the second run from a copy of the first, which has had only clean rows."""
        incident = self.incident
        self._say(f"{self._case.calendar.say(incident.mishap.time_s)}  MISHAP: {incident.mishap}")
        shutil.copytree(self._folder / "tested", self._folder / "told", ignore=shutil.ignore_patterns("*-shm"))
        told = self._open_runs.enter_context(Live(self._case, self._folder / "told"))
        self._told = ToldRun(told, self.rehearsal, self._rows)
        self._checkpoints_s = list_checkpoints_s(incident.mishap)
        if incident.announcement:
            self._feed()
            self._live.tell(make_amendment_note(incident.amendment))

    def _feed(self):
        if self._rows:
            self._live.feed(pd.concat(self._rows))
        self._rows = []

    def _find_halted_s(self):
        """Return since when the car has been at its stop or in its camp, or infinity if it is at neither."""
        crew = self.rehearsal.crew
        if crew.stop:
            return crew.timeline.state.arrival_s
        nights = [spell for spell in crew.timeline.spells[-1:] if spell.kind == "night"]
        return nights[0].start_s if nights else math.inf

    def _is_time_to_look(self):
        now_s = self.rehearsal.time_s
        state = self.rehearsal.crew.timeline.state
        if self.rehearsal.heard_s < now_s:  # In a silence the page shows the age of its rows, and has no new advice.
            return False
        if self._checkpoints_s and now_s >= self._checkpoints_s[0] - 1:
            return True
        period_s = ADVICE_S if self._told else CLEAN_ADVICE_S
        moments_s = [state.ready_s - BEFORE_THE_START_S]
        if state.period != "night":
            moments_s.append(self._looked_s + period_s)
        # Before the mishap, a halt needs advice only where loops are chosen.
        stop = self.rehearsal.crew.stop
        if self._told or (stop and stop.loops):
            moments_s.append(self._find_halted_s() + NOTICE_S)
        return any(self._looked_s < at_s <= now_s for at_s in moments_s)

    def _look(self):
        """Feed the run under test, judge what it shows, and return its advice."""
        rehearsal = self.rehearsal
        self._looked_s = rehearsal.time_s
        if rehearsal.is_over:
            return None
        self._feed()
        view = self._live.view()
        self._say(
            f"{self._say_now()}  truth:  km {rehearsal.distance_m / KM:.1f}, {rehearsal.soc:.1%}, {self._say_doing()}"
        )
        self._say(describe_view("tested", view))
        if self._told:
            self._judge_the_wait(view)
        while self._checkpoints_s and rehearsal.time_s >= self._checkpoints_s[0] - 1:
            self._checkpoints_s.pop(0)
            self._judge_the_estimates(view)
        return view.result

    def _judge_the_estimates(self, view):
        crew = self.rehearsal.crew
        told = self._told.view()
        self._say(describe_view("told", told))
        is_broken_down = crew.stop is None and (crew.timeline.spells[-1].kind == "stand" or crew.is_carried)
        differences = list_differences(view, told, self.rehearsal.time_s, is_broken_down)
        if not differences:
            self.outcomes.append("agreed")
        elif any(names_the_cause(message_of(alert.text), self.incident.mishap.kind) for alert in view.alerts):
            self.outcomes.append("named")
        else:
            self._fail("estimate", f"{', '.join(differences)}, with {list_alert_codes(view) or 'no alert'}")

    def _judge_the_wait(self, view):
        rehearsal = self.rehearsal
        now_s = rehearsal.time_s
        if now_s < self._find_halted_s() + NOTICE_S - 1:
            return
        self._has_judged_a_stop = True
        mishap = self.incident.mishap
        if mishap.kind == "all-frozen" and now_s <= mishap.end_s + 1 and view.is_blind:
            # These rows say no more than a silence does. The call gives no time to leave, but says to use the watch.
            self.outcomes.append("blind")
            return
        release_s = find_release_s(rehearsal.crew)
        leaves_s = find_leaving_s(view, now_s)
        against = f"{self._case.calendar.say(leaves_s)}, and the rules say {self._case.calendar.say(release_s)}"
        if leaves_s < release_s - EARLY_S:
            self._fail("early", f"{self._say_doing()}, it advises leaving on {against}")
        elif rehearsal.crew.timeline.state.period == "night" and leaves_s > release_s + LATE_S:
            told_s = find_leaving_s(
                self._told.view(), now_s
            )  # Even with the truth, it may be best to stand and charge.
            if told_s < release_s + LATE_S or leaves_s > told_s + TOLERANCE_WAIT_S:
                self._fail("late", f"it advises starting on {against}")

    def _fail(self, check, text):
        self.faults.append(Fault(check, f"{self._say_now()}: {text}"))
        self._say(f"{'':13}FAILS ({check}): {text}")

    def _say_now(self):
        return self._case.calendar.say(self.rehearsal.time_s)

    def _say_doing(self):
        crew = self.rehearsal.crew
        doing = "on the trailer" if crew.is_carried else crew.timeline.spells[-1].kind
        return f"at {crew.stop.name}" if crew.stop else doing


def list_alert_codes(view):
    messages = [message_of(alert.text) for alert in view.alerts]
    return [f"{one.code}({one.fields['sensor']})" if "sensor" in one.fields else one.code for one in messages]


def describe_view(name, view):
    wait = f" from {view.wait_until:%d %H:%M:%S}" if view.wait_until else ""
    figures = f"km {view.now.km:.1f}, {view.now.soc:.1%}, {view.activity}, call {view.speed_kmh:.0f}{wait}"
    return f"{'':13}{name + ':':8}{figures} {' '.join(list_alert_codes(view))}"


def draw_case(seed, folder):
    """Return the seed's kind of race, its case and its mishap. Most mishaps come on the first day, to save a night."""
    rng = np.random.default_rng([seed, 4])
    race = RACES[seed % len(RACES)]
    case = draw_race(race, rng, folder)
    first_day_s = case.calendar.closes(1) - case.calendar.start_s
    return race, case, draw_mishap(case, draw_kind(case, rng), rng, math.inf if rng.random() < 0.15 else first_day_s)


def judge(seed, folder, say=lambda line: None, kinds=("",)):
    """Rehearse a seed, and return the verdict. Return None if its mishap's name has none of `kinds` in it."""
    folder = Path(folder) / f"seed-{seed}"
    race, case, mishap = draw_case(seed, folder)
    if not any(kind in mishap.kind for kind in kinds):
        return None
    trial = Trial(case, seed, mishap, folder, say)
    try:
        trial.run()
    except Exception as error:  # A crash is one more failure, and must not end a long run.
        say(traceback.format_exc())
        trial.faults.append(Fault("crash", repr(error)))
    outcomes = ["failed"] * len(trial.faults) + trial.outcomes
    outcome = next((one for one in OUTCOMES if one in outcomes), "not tried")
    happened = trial.incident.mishap if trial.incident else mishap
    return Verdict(race, mishap.kind, f"{case.calendar.say(happened.time_s)}, {happened}", outcome, trial.faults)


def _judge_and_time(seed, folder, kinds):
    began = time.process_time()
    with tempfile.TemporaryDirectory(dir=folder) as own_folder:
        return judge(seed, own_folder, kinds=kinds), time.process_time() - began


def mishaps(context):
    first = int(os.environ.get("FIRST", 0))
    seeds = range(first, int(os.environ.get("CASES", first + CASES)))
    kinds = os.environ.get("KINDS", "").split(",")
    verdicts = []
    cpu_s = 0.0
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", 0)) or None) as pool:
        found = pool.map(partial(_judge_and_time, folder=context.scratch, kinds=kinds), seeds)
        for seed, (verdict, seconds) in zip(seeds, found, strict=True):
            if verdict is None:
                continue
            verdicts.append(verdict)
            cpu_s += seconds
            if verdict.faults:
                print(f"Seed {seed} ({verdict.race}, {verdict.kind}): {verdict.story}.", flush=True)
            for check, text in dict(reversed(verdict.faults)).items():  # the first of each check
                print(f"    {check}: {text}", flush=True)
    _print_totals(verdicts, cpu_s)


def _print_totals(verdicts, cpu_s):
    checks = Counter(check for verdict in verdicts for check in {fault.check for fault in verdict.faults})
    failed = sum(bool(verdict.faults) for verdict in verdicts)
    print(f"\n{failed} of {len(verdicts)} seeds fail. A seed takes {cpu_s / max(len(verdicts), 1):.1f} s of CPU.")
    print(", ".join(f"{check}: {checks[check]}" for check in ("estimate", "early", "late", "crash")) + ".\n")
    outcomes = ("agreed", "named", "blind", "failed", "not tried")
    counts = Counter((name, one.outcome) for one in verdicts for name in (one.race, one.kind))
    names = [*dict.fromkeys(RACES), *sorted({verdict.kind for verdict in verdicts})]
    rows = [(name, *(counts[name, outcome] for outcome in outcomes)) for name in names]
    table(("Race or mishap", "Agreed", "Cause named", "Left to the watch", "Failed", "Race ended first"), rows)


def show(seed):
    """Print each look at a seed's race, and keep its case and its two live folders."""
    folder = tempfile.mkdtemp()
    verdict = judge(seed, folder, print)
    print(f"Seed {seed} ({verdict.race}, {verdict.kind}): {verdict.outcome}. Its files are in {folder}.")


if __name__ == "__main__":
    show(int(sys.argv[1]))
