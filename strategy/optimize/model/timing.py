"""The constraint families of the race's clock."""

import math

import pyomo.environ as pyo

from strategy.optimize.model.program import Terms, at_most, family, linear, scaled
from strategy.optimize.model.variables import MILLI, Variables
from strategy.units import MINUTE

OVERRUN_COST = 0.01  # s a second, so that a day runs over only for a real gain
_PENALTY = 200.0  # s a second of slack: far above what it could buy
_MARGIN_S = 2.0
_OVERSHOOT = 0.03  # of the trust region: enough to try the other side of a stop next round
_SUNSET_MARGIN_S = 2 * MINUTE


def camps(race: Variables) -> None:
    """A camp moves with the clock: a car that is early gets further before the close, and has less to do after."""
    chain, rows = race.chain, {}
    race.block.overrun = pyo.VarList()
    per_metre = chain.gain_per_metre(max(10 * race.trust.late_s, 100.0)) * MILLI
    overshoot_s = _OVERSHOOT * race.trust.late_s
    for day, index in race.nights.items():
        before, night, after = race.spells[index - 1 : index + 2]
        close, morning = chain.spell_node[index : index + 2]
        last_step = race.trial.spell_starts[index] - 1
        further = [(-1.0, race.late[close]), *_overrun(race, day, index)]
        _lengthen(race, close - 1, further, chain.rate_at(last_step, before.steps.end_s, chain.soc[close]))
        _lengthen(race, morning, scaled(-1, further), chain.rate_at(last_step, night.steps.end_s, chain.soc[morning]))
        for piece in range(close, morning):
            race.more_gain[piece] += scaled(per_metre[piece] * before.steps.speed[-1], further)
        # Those rates hold only while the camp stays on its side of the stop.
        ahead_s = after.steps.seconds.sum() * (after.kind == before.kind)
        rows[day, "ahead"] = at_most(further, ahead_s + overshoot_s)
        rows[day, "behind"] = at_most(scaled(-1, further), before.steps.seconds.sum() + overshoot_s)
    race.block.camp_side = family(rows)


def _lengthen(race: Variables, piece: int, seconds: Terms, soc_rate: float) -> None:
    race.more_time[piece] += seconds
    race.more_gain[piece] += scaled(soc_rate * MILLI, seconds)


def _overrun(race: Variables, day: int, index: int) -> Terms:
    """More seconds of driving after the close, within the grace and beyond it."""
    chain, calendar, night = race.chain, race.case.calendar, race.spells[index].steps
    if not calendar.max_overrun_s or race.spells[index - 1].kind != "drive":
        return []
    now_s, longest_s = race.trial.timetable.overrun_s[day], chain.course.longest_overrun(day, night.end_m)
    longest_s = max(longest_s - _SUNSET_MARGIN_S * (longest_s < calendar.max_overrun_s), now_s)
    graced_s, now_graced_s = min(calendar.grace_s, longest_s), min(calendar.grace_s, now_s)
    graced, penalised = race.overrun[day] = race.block.overrun.add(), race.block.overrun.add()
    for part, used_s, most_s in (
        (graced, now_graced_s, graced_s),
        (penalised, now_s - now_graced_s, longest_s - graced_s),
    ):
        part.bounds = max(-used_s, -race.trust.late_s), min(most_s - used_s, race.trust.late_s)
        race.cost.append((OVERRUN_COST, part))
    close, morning = chain.spell_node[index : index + 2]
    first_step, last_step = race.trial.spell_starts[index], race.trial.spell_starts[index + 1] - 1
    more, later_start = [(1.0, graced), (1.0, penalised)], [(1.0, graced), (calendar.penalty, penalised)]
    _lengthen(race, close, scaled(-1, more), chain.rate_at(first_step, night.time_s[0, 0], chain.soc[close]))
    _lengthen(race, morning - 1, later_start, chain.rate_at(last_step, night.end_s, chain.soc[morning]))
    race.more_delay[morning - 1].append((calendar.penalty - 1, penalised))
    return more


def stop_hours(race: Variables) -> None:
    chain, rows = race.chain, {}
    for number, (stop, arrival_s, index) in enumerate(race.trial.timetable.arrivals):
        late = race.late[chain.spell_node[index]]
        if math.isfinite(stop.closes_s):
            room_s = _racing_seconds(race, arrival_s, stop.closes_s) - _MARGIN_S
            rows[number, "closes"] = race.elastic([(1.0, late)], room_s, _PENALTY)
        if not math.isfinite(stop.opens_s):
            continue
        early_s = _racing_seconds(race, arrival_s, stop.opens_s)
        waits = [index + step for step, spell in enumerate(race.spells[index : index + 2]) if spell.kind == "wait"]
        if waits and early_s > _MARGIN_S:
            # The wait takes up any change in the arrival.
            piece = chain.spell_node[waits[0]]
            shorter = [(-1.0, race.late[piece])]
            race.more_delay[piece] += shorter
            _lengthen(
                race,
                piece,
                shorter,
                chain.rate_at(chain.first_step[piece], race.spells[waits[0]].steps.time_s[0, 0], chain.soc[piece]),
            )
            rows[number, "opens"] = at_most([(1.0, late)], early_s)
        else:
            rows[number, "opens"] = at_most([(-1.0, late)], max(-early_s, 0.0))
    race.block.stop_hours = family(rows)


def _racing_seconds(race: Variables, from_s: float, to_s: float) -> float:
    """The time between two moments, less the trial's nights."""
    nights = [(spell.steps.time_s[0, 0], spell.steps.end_s) for spell in race.spells if spell.kind in ("night", "hold")]
    first_s, last_s = sorted((from_s, to_s))
    dark_s = sum(max(min(dawn_s, last_s) - max(dusk_s, first_s), 0.0) for dusk_s, dawn_s in nights)
    return math.copysign(last_s - first_s - dark_s, to_s - from_s)


def deadline(race: Variables) -> None:
    """The last day allowed must hold the finish, and so must a day that opens the reserve."""
    timetable, rows = race.trial.timetable, {}
    if timetable.day == race.case.last_day or (race.case.has_reserve and race.chain.soc.min() < race.case.floor):
        end_s = race.trial.plan.day_end(race.chain.course, timetable.day, race.case.finish_m)
        rows[timetable.day] = race.elastic([(1.0, race.late[-1])], end_s - timetable.finish_s - _MARGIN_S, _PENALTY)
    race.block.deadline = family(rows)


def clock(race: Variables) -> None:
    """The car is as late after a piece as before it, plus the piece's share of the time added to its segment."""
    rows = {}
    for piece, (share, segment) in enumerate(zip(race.chain.share.tolist(), race.chain.segment.tolist(), strict=True)):
        terms = [(-1.0, race.late[piece + 1]), (1.0, race.late[piece]), *race.more_delay.get(piece, ())]
        if share:
            terms += [(share, variable) for _, variable in race.slower[segment]]
        rows[piece] = (linear(terms), 0.0)
    race.block.clock = family(rows)
