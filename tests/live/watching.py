"""Reads what a `Live` has concluded without asking it for a plan, which keeps the tests of events quick."""

from strategy.live.tracking.intake import read_frame
from strategy.live.views.events import list_events
from strategy.rules.phases import Drive, Ended, Stand
from strategy.rules.state import RaceState
from strategy.rules.timeline import Timeline
from strategy.telemetry.estimator.rest import make_rest_of_race
from tests.live.driving import START


def with_gps(frame, route_km=None):
    route_km = frame.distance_km if route_km is None else route_km
    return frame.assign(latitude=-12.5 - route_km / 110.6, longitude=131.0)


class Watcher:
    def __init__(self, live):
        self.live = live

    def feed(self, frame):
        with self.live._journal.writing():
            self.live._tracker.add_rows([read_frame(frame, self.live.case)])

    @property
    def progress(self):
        return self.live.belief().progress

    @property
    def km(self):
        return self.live.belief().distance_m / 1000

    @property
    def events(self):
        return list_events(self.live.case, self.live.belief())

    @property
    def questions(self):
        return [line.question.code for line in self.events if line.question]

    def finding(self, event_id):
        return self.progress.events[event_id].finding

    def click(self, label):
        offers = (offer for line in reversed(self.events) for offer in line.offers)
        return self.live.tell(next(offer.note for offer in offers if offer.label.startswith(label)))

    @property
    def left(self):
        """The rest of the race, as the planner is given it."""
        belief = self.live.belief()
        now = RaceState(belief.distance_m, belief.time_s, belief.soc, belief.road_speed)
        return make_rest_of_race(self.progress.as_driven(self.live.case), self.progress, now, belief.ekf.sd("distance"))

    @property
    def wait_min(self):
        """When the rules let the car go, in minutes from the start, or None if that is now."""
        rulebook = self.left.rulebook
        timeline = Timeline(rulebook, rulebook.make_intent({}, {}, {}))
        while not isinstance(phase := timeline.next_phase(), Drive | Ended):
            timeline.advance(phase, phase.until_s if isinstance(phase, Stand) else None)
        return (timeline.end_s - START.timestamp()) / 60 if timeline.end_s > rulebook.start.time_s else None
