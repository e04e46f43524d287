"""Where a plan puts the car if nothing holds it back: the rulebook run at the plan's speeds, with no pack."""

from strategy.race.course import Course
from strategy.race.plan import Plan
from strategy.race.steps import Steps, drive_until_day_ends, stand_until_phase_ends
from strategy.rules.phases import Drive, Ended, Stand
from strategy.rules.timeline import Timeline


class Timetable(Timeline):
    """A plan's timeline, with its `steps`: one `Steps` for each spell.

    It ends at the finish, or with the last day. A closed stop does not end it, so that the optimizer sees the lateness.
    """

    def __init__(self, course: Course, plan: Plan) -> None:
        super().__init__(course.case.rulebook, plan.intent(course.case)._replace(retires_if_late=False))
        self.steps: list[Steps] = []
        speeds = plan.speeds(course)
        while not isinstance(phase := self.next_phase(), Ended):
            if isinstance(phase, Drive):
                self._add(phase, drive_until_day_ends(course, self, phase, speeds, phase.to_m))
            elif isinstance(phase, Stand):
                self._add(phase, stand_until_phase_ends(course, self, phase))
            else:
                self.advance(phase)

    def _add(self, phase: Drive | Stand, steps: Steps) -> None:
        self.advance(phase, steps.end_s, steps.end_m)
        if len(self.steps) == len(self.spells):  # The phase has only made the last spell longer.
            steps = Steps.join([self.steps.pop(), steps])
        self.steps.append(steps)

    @property
    def drives(self) -> list[Steps]:
        """The steps of each spell of driving."""
        return [steps for spell, steps in zip(self.spells, self.steps, strict=True) if spell.kind == "drive"]

    @property
    def unserved_s(self) -> float:
        """The time at stops that is still to be served when the days run out."""
        visits = [visit for visit in self.visits if visit.stop]
        asked_s = sum(stop.duration_s for stop in self.rulebook.stops)
        passed_s = sum(visit.stop.duration_s for visit in visits if visit.stop and visit.is_passed)
        served_s = sum(self.seconds_at(visit, "stop") - visit.paid_s for visit in visits)
        return max(asked_s - passed_s - served_s, 0.0)
