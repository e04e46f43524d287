"""Schedule slack: how much later or earlier the car could be at each stop of a timeline.

This is the critical path method. The timeline is its forward pass, and gives the times. `find_time_windows` is its
backward pass, and carries each deadline back to the stops before it. All lengths of time are seconds of racing.
"""

import math
from dataclasses import dataclass

from strategy.rules.stops import Stop
from strategy.rules.timeline import Timeline, Visit


@dataclass(frozen=True)
class TimeWindow:
    """The slack at one stop. A negative margin or slack means that the car is late."""

    stop: Stop
    visit: Visit
    served_at_s: float  # the moment when the stop is open and its time is served
    margin_s: float  # how much later the car could arrive, and keep this stop's own deadline
    slack_s: float  # how much later it could arrive, and keep every deadline from here on
    served_slack_s: float  # the same, for a delay that comes once the stop is served, such as one more loop
    wait_s: float  # all its waiting here, for the stop to open and for its release
    release_wait_s: float  # the part of that which comes once the stop is served
    early_margin_s: float  # how much earlier it could leave, before the stop's hours would hold it

    def is_tight(self, within_s: float) -> bool:
        """Return whether the clock, and not the pack, sets the speed on the way here."""
        return bool(self.stop.night) or 0 <= self.margin_s < within_s


def find_time_windows(
    timeline: Timeline, finish_slack_s: float = math.inf, *, may_overrun: bool = False, keep_checkpoints: bool = False
) -> list[TimeWindow]:
    """Return the window of each stop that the car reaches, in order along the road.

    `finish_slack_s` is how much later the car could finish. With `may_overrun`, a day that must end at a given place
    may end late, and the next day pays for it. With `keep_checkpoints`, an open checkpoint's closing is a deadline.
    """
    calendar = timeline.rulebook.calendar
    windows = []
    slack_s = finish_slack_s
    for visit in reversed(timeline.visits):
        stop = visit.stop
        if stop is None:
            continue
        served_at_s = _find_when_served(timeline, visit, stop)
        waits = [spell for spell in timeline.spells_of(visit) if spell.kind == "wait"]
        wait_s = sum(spell.seconds for spell in waits)
        release_wait_s = sum(spell.seconds for spell in waits if spell.end_s > served_at_s)
        if stop.night:
            # The night wipes out any lateness up to the close. Only an overrun carries it into the next day.
            affordable_s = calendar.affordable_overrun_s(slack_s if may_overrun else 0.0)
            slack_s = timeline.seconds_at(visit, "early") + affordable_s
        deadline_s = min(stop.closes_s, stop.due_s) if keep_checkpoints and not visit.is_passed else stop.latest_s
        margin_s = measure_margin_s(timeline, visit, deadline_s)
        served_slack_s = slack_s + release_wait_s
        slack_s = min(slack_s + wait_s, margin_s)  # A late car only waits less.
        early_margin_s = _measure_early_margin_s(timeline, visit, stop)
        windows.append(
            TimeWindow(
                stop, visit, served_at_s, margin_s, slack_s, served_slack_s, wait_s, release_wait_s, early_margin_s
            )
        )
    return windows[::-1]


def measure_margin_s(timeline: Timeline, visit: Visit, deadline_s: float) -> float:
    """Return the racing time from the car's arrival until `deadline_s`."""
    is_tonights_place = visit.stop and visit.stop.night == timeline.rulebook.calendar.day_of(visit.arrival_s)
    if is_tonights_place or math.isinf(deadline_s):  # That day goes on until the car is there.
        return deadline_s - visit.arrival_s
    return timeline.racing_seconds(visit.arrival_s, deadline_s)


def _find_when_served(timeline: Timeline, visit: Visit, stop: Stop) -> float:
    ends_s = [spell.end_s for spell in timeline.spells_of(visit) if spell.kind == "stop"]
    return max(visit.arrival_s, stop.opens_s, *ends_s)


def _measure_early_margin_s(timeline: Timeline, visit: Visit, stop: Stop) -> float:
    """A car leaves no sooner than the stop's time after it opens, and no sooner than its release."""
    spells = timeline.spells_of(visit)
    leaves_s = spells[-1].end_s if spells else visit.arrival_s
    since_opening_s = timeline.racing_seconds(stop.opens_s, leaves_s) - timeline.seconds_at(visit, "stop", "held")
    return max(min(since_opening_s, timeline.racing_seconds(stop.release_s, leaves_s)), 0.0)
