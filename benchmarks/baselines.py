"""What teams use now, on the same physics: SciPy's SLSQP on 100 speeds, and differential evolution on 24.

Both start from the best single speed, and a whole gradient or population is evaluated in one pass of array code.
"""

import contextlib
import time

import numpy as np
from scipy.optimize import differential_evolution, minimize

from benchmarks.measure import call, table
from strategy import load_case
from strategy.car.limits import Load, excesses
from strategy.optimize import best_plan
from strategy.optimize.iterate import Iterate
from strategy.race.ambient import Posture
from strategy.race.course import Course
from strategy.race.physics import Air, air_at, compute_flows
from strategy.race.plan import Plan
from strategy.race.steps import PARKED_STEP_S, make_parked_steps

PATIENCE = 40  # times our own solve time
SAME, CLOSE = 1e-4, 1e-3
_NEARLY_LEGAL = 1e-3
_MOST_JUDGED = 40


def charge(course, soc, pack_w, seconds):
    """The SoC after a steady power, in one step of the midpoint rule."""
    pack = course.pack
    halfway = soc - pack_w * seconds / (2 * pack.capacity_c * pack.ocv(soc))
    current = pack.open_current(pack_w, pack.ocv(halfway), pack.resistance(soc))
    return np.minimum(soc + pack.soc_rate(current) * seconds, pack.ceiling(soc, np.maximum(seconds, PARKED_STEP_S)))


class Nights:
    """What a night does to the pack at each place, tabled when it is first asked for."""

    SOCS = np.linspace(-0.05, 1, 22)
    STEPS_AT_ONCE = 4

    def __init__(self, course, places_m):
        self.course, self.places_m, self.tables = course, places_m[:, None], {}

    def night(self, day, place, soc):
        """The lowest SoC of the night, and the SoC next morning."""
        if day not in self.tables:
            self.tables[day] = self._table(day)
        return (np.interp(soc, self.SOCS, table[place]) for table in self.tables[day])

    def _table(self, day):
        course, still = self.course, np.zeros(1)
        steps = make_parked_steps(course, 0.0, course.case.closes(day), course.case.opens(day + 1), tilted=True)
        sun_w, *_, density = course.ambient.sample(steps.posture, self.places_m, steps.time_s.mean(axis=0))
        pack_w = compute_flows(
            course, still, still, Air(sun_w, still, density), steps.posture != Posture.IMPOUNDED
        ).pack_w
        firsts = np.arange(0, len(steps), self.STEPS_AT_ONCE)
        energies_j = np.add.reduceat(pack_w * steps.seconds, firsts, axis=1).T
        soc = lowest = np.tile(self.SOCS, (len(self.places_m), 1))
        for energy_j, seconds in zip(energies_j, np.add.reduceat(steps.seconds, firsts), strict=True):
            soc = charge(course, soc, energy_j[:, None] / seconds, np.array(seconds))
            lowest = np.minimum(lowest, soc)
        return lowest, soc


class Fleet:
    """Many plans driven at once, over the product's own car, weather and nights, a step a segment."""

    def __init__(self, course, speeds):
        self.course, self.case = course, course.case
        edges, cells = course.segment_edges, course.first_cells
        roads = [
            np.add.reduceat(value * np.diff(course.cell_edges), cells) / np.diff(edges)
            for value in (course.slope, course.east, course.north)
        ]
        legs = np.array([edges[:-1], edges[1:], *roads, course.segment_speeds[1], np.zeros(len(cells))])
        for stop in self.case.stops:
            standing = [stop.distance_m, stop.distance_m, 0, 0, 0, 0, stop.duration_s]
            legs = np.insert(legs, np.searchsorted(legs[0], stop.distance_m), standing, axis=1)
        self.start_m, self.end_m, self.slope, self.east, self.north, self.top, self.stop_s = legs
        self.moving = self.end_m > self.start_m
        self.nights = Nights(course, (self.start_m + self.end_m) / 2)
        self.block = np.minimum((self.start_m / self.case.finish_m * speeds).astype(int), speeds - 1)
        self.firsts = np.searchsorted(self.block, np.arange(speeds))
        self.closes = {
            day: self.case.calendar.race_clock(self.case.closes(day)) for day in range(1, self.case.last_day)
        }

    def drive(self, speeds_kmh):
        """For each row of speeds: race hours, room under each limit (negative if broken), and target misses."""
        course, case = self.course, self.case
        speed = np.minimum(speeds_kmh[:, self.block] / 3.6, self.top)
        seconds = np.where(
            self.moving, (self.end_m - self.start_m) / np.maximum(speed * case.moving_share, 1e-9), self.stop_s
        )
        clock = np.array([np.cumsum(seconds, axis=1) - seconds, np.cumsum(seconds, axis=1)])
        posture = np.where(self.moving, Posture.DRIVING, Posture.TILTED)
        places = np.array([self.start_m, self.end_m])[:, None]
        air = air_at(course.ambient, posture, places, case.calendar.wall_time(clock), (self.east, self.north))
        power = compute_flows(course, speed, self.slope, air)
        camps = {}
        for day, close_s in self.closes.items():
            lanes, stages = np.nonzero((clock[0] <= close_s) & (clock[1] > close_s))
            for stage in np.unique(stages):
                camps.setdefault(stage, []).append((day, lanes[stages == stage]))
        mean_w, soc = power.pack_w.mean(axis=0), np.full(len(speed), case.start.soc)
        lowest, misses = np.empty_like(speed), {day: np.zeros(len(speed)) for day in case.targets}
        for stage in range(speed.shape[1]):
            after = lowest[:, stage] = charge(course, soc, mean_w[:, stage], seconds[:, stage])
            for day, lanes in camps.get(stage, ()):
                evening_s = self.closes[day] - clock[0, lanes, stage]
                closing = charge(course, soc[lanes], power.pack_w[0, lanes, stage], evening_s)
                if day in misses:
                    misses[day][lanes] = closing - case.targets[day]
                dawn, morning = (
                    value + np.minimum(closing + 0.05, 0) for value in self.nights.night(day, stage, closing)
                )
                after[lanes] = charge(course, morning, power.pack_w[1, lanes, stage], seconds[lanes, stage] - evening_s)
                lowest[lanes, stage] = np.minimum(dawn, after[lanes])
            soc = after
        rooms = [lowest - case.floor]
        rooms += [
            -excess.max(axis=0)
            for excess in excesses(Load(course.car, course.pack, speed, power.wheel_w, power.pack_w, lowest)).values()
        ]
        rooms = [np.minimum.reduceat(room, self.firsts, axis=1) for room in rooms]
        room = np.column_stack([*rooms, soc - case.finish_soc])
        return clock[1, :, -1] / 3600, room, np.array(list(misses.values())).reshape(-1, len(speed)).T

    def judged_h(self, speeds_kmh):
        """The plan's time in the product's full physics. In its favour, it is slowed until legal at no charge."""
        course, slow, fast, best_h = self.course, 0.9, 1.0, np.inf
        speed = np.minimum(speeds_kmh[self.block] / 3.6, self.top)[self.moving]
        for scale in [1.0] + [None] * 12:
            scale = scale or (slow + fast) / 2
            iterate = Iterate.of(
                course,
                Plan(course.segment_edges[1:], np.minimum(speeds_kmh[self.block][self.moving] / 3.6 * scale, speed)),
            )
            within = iterate.is_safe and iterate.timetable.finished and not iterate.finish_shortfall
            slow, fast = (scale, fast) if within else (slow, scale)
            if within and all(abs(miss) <= 0.005 for miss in iterate.target_misses.values()):
                best_h = min(best_h, iterate.race_time_s / 3600)
        return best_h


class Progress:
    """Each nearly legal plan that improved on a baseline's last, with its running time then."""

    def __init__(self, fleet, allowed_s):
        self.fleet, self.allowed_s, self.began, self.history = fleet, allowed_s, time.perf_counter(), []

    def drive(self, speeds_kmh):
        if (elapsed_s := time.perf_counter() - self.began) > self.allowed_s:
            raise TimeoutError
        hours, room, misses = self.fleet.drive(speeds_kmh)
        faults = np.maximum(-room.min(axis=1), np.abs(misses).max(axis=1, initial=0)).clip(min=0)
        score = np.where(faults < _NEARLY_LEGAL, hours + 20 * faults, np.inf)
        if score.min() < (self.history[-1][1] if self.history else np.inf):
            self.history.append((elapsed_s, score.min(), speeds_kmh[score.argmin()].copy()))
        return hours, room, misses

    def judged(self):
        """Running time and true race hours for a sample of the history."""
        sample = np.unique(np.geomspace(1, len(self.history), _MOST_JUDGED).round().astype(int)) if self.history else []
        return [(self.history[at - 1][0], self.fleet.judged_h(self.history[at - 1][2])) for at in sample]


def slsqp(progress, start_kmh, bounds):
    count, step, cache = len(progress.fleet.firsts), 0.02, {}

    def value(x, slopes=False):
        key = x.tobytes(), slopes
        if key not in cache:
            found = progress.drive(x + step * np.vstack([np.zeros(count), np.eye(count)]) if slopes else x[None])
            cache[key] = [((part[1:] - part[0]) / step).T if slopes else part[0] for part in found]
        return cache[key]

    # Scaled so that the Hessian is near the identity, which is what SLSQP first assumes.
    scale = 3000.0
    constraints = [{"type": "ineq", "fun": lambda x: value(x)[1], "jac": lambda x: value(x, True)[1]}]
    if progress.fleet.case.targets:
        constraints.append({"type": "eq", "fun": lambda x: value(x)[2], "jac": lambda x: value(x, True)[2]})
    rng, x, success = np.random.default_rng(0), np.full(count, start_kmh), False
    while not success:  # When it gives up, it is started again close by.
        found = minimize(
            lambda x: scale * value(x)[0],
            x,
            jac=lambda x: scale * value(x, True)[0],
            bounds=[bounds] * count,
            constraints=constraints,
            method="SLSQP",
            options={"maxiter": 2000, "ftol": 1e-4},
        )
        x, success = np.clip(found.x * rng.normal(1, 0.003, count), *bounds), found.success


def evolution(progress, start_kmh, bounds):
    count = len(progress.fleet.firsts)

    def cost(population):
        hours, room, misses = progress.drive(population.T)
        return hours + 20 * (np.maximum(-room, 0).max(axis=1) + np.abs(misses).sum(axis=1))

    first = np.clip(start_kmh * np.random.default_rng(0).normal(1, 0.08, (5 * count, count)), *bounds)
    first[0] = start_kmh
    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-7, "maxiter": 100_000}
    differential_evolution(cost, [bounds] * count, init=first, seed=0, recombination=0.9, **options)


def compare(context):
    def rows():
        for name, path in context.cases.items():
            course = Course.of(load_case(path))
            ours_s, solved = call(lambda: best_plan(course.case))  # noqa: B023
            ours_h = solved.replay.race_time_s / 3600
            start_kmh = 3.6 * (solved.steady.plan.speed.max() if solved.steady else np.median(solved.replay.plan.speed))
            bounds = course.case.spec.plan.min_speed_kmh, course.car.max_speed_kmh
            for method, speeds, label in ((slsqp, 100, "SLSQP"), (evolution, 24, "evolution")):
                progress = Progress(Fleet(course, speeds), PATIENCE * ours_s)
                with contextlib.suppress(TimeoutError):
                    method(progress, start_kmh, bounds)
                ended = "out of time" if time.perf_counter() - progress.began > progress.allowed_s else "converged"
                judged = progress.judged()
                best_h = min((hours for _, hours in judged), default=np.inf)
                times = [next((s for s, hours in judged if hours <= ours_h * (1 + gap)), None) for gap in (CLOSE, SAME)]
                gap = f"{best_h / ours_h - 1:+.3%}" if np.isfinite(best_h) else "no legal plan"
                yield (
                    name,
                    f"{ours_s:.2f}",
                    label,
                    gap,
                    ended,
                    *("never" if s is None else f"{s / ours_s:.1f}x" for s in times),
                )

    print(f"Each baseline gets {PATIENCE} times our solve time.\n")
    table(("Case", "Ours s", "Baseline", "Its best against ours", "It ended", "Time to 0.1%", "Time to 0.01%"), rows())
