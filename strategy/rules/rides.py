"""Which rides on the trailer the rules allow."""

from collections.abc import Iterable

from strategy.files.spec import suggest_name
from strategy.messages import Message
from strategy.rules.layout import BaseRoute, Ride
from strategy.rules.stops import SNAP_TO_STOP_M
from strategy.units import KM

_SHORTEST_RIDE_M = 5.0
_FINISH = "finish"


def make_ride(base: BaseRoute, from_km: float, to: str | None, snap_m: float = SNAP_TO_STOP_M) -> Ride:
    """Make the ride from a km of the base route to the stop called `to`, or else to the end of that leg.

    A km that is within `snap_m` of a stop means that stop. Raises `ValueError`.
    """
    from_m = round(from_km * KM, 3)
    near_m = (stop.distance_m for stop in base.stops if abs(stop.distance_m - from_m) <= snap_m)
    from_m = next(near_m, from_m)
    ends = [(stop.name, stop.id) for stop in base.stops if stop.ends_a_leg and stop.distance_m > from_m]
    finish_id = next((stop.id for stop in base.stops if stop.kind == "finish"), None)
    ids = [*ends, (_FINISH, finish_id)]
    for name, stop_id in ids:
        if to is None or to.strip().casefold() in (name.casefold(), stop_id):
            return Ride(from_m, stop_id)
    names = [name for name, _ in ids]
    text = "a ride from km {km:g} cannot end at {name!r}.{hint} The places ahead are: {names}."
    hint = suggest_name(to or "", names)
    raise ValueError(Message("ride_end_unknown", text, km=from_km, name=to, hint=hint, names=names))


def name_ride_end(base: BaseRoute, ride: Ride) -> str:
    """Return the `to` from which `make_ride` makes `ride` again: its stop's name, or its id if others share that."""
    names = {stop.id: stop.name for stop in base.stops}
    name = names.get(ride.stop_id or "", _FINISH)
    return (ride.stop_id or name) if list(names.values()).count(name) > 1 else name


def keep_legal_rides(base: BaseRoute, rides: Iterable[Ride]) -> tuple[Ride, ...]:
    """Return those of `rides` that a changed route still allows. Of two that overlap, the first in `rides` is kept."""
    kept: list[Ride] = []
    for ride in rides:
        overlaps = (one.from_route_m < base.end_of(ride) and ride.from_route_m < base.end_of(one) for one in kept)
        if not any(overlaps) and not _find_fault(base, ride):
            kept.append(ride)
    return check_rides(base, kept)


def _find_fault(base: BaseRoute, ride: Ride, free_from_m: float = 0.0) -> Message | None:
    """Return why the rules do not allow `ride`, if they do not. Any earlier ride ends at `free_from_m`."""
    km = ride.from_route_m / KM
    end_m = base.end_of(ride)
    ends = [stop.id for stop in base.stops if stop.ends_a_leg]
    has_finish_stop = any(stop.kind == "finish" for stop in base.stops)
    is_an_end = ride.stop_id in ends or (ride.stop_id is None and not has_finish_stop)
    if not is_an_end or ride.from_route_m > end_m - _SHORTEST_RIDE_M:
        text = "the ride from km {km:g} has no control stop, checkpoint or finish ahead of it. Load earlier."
        return Message("ride_has_no_end", text, km=km)
    if ride.from_route_m < free_from_m:
        text = "the ride from km {km:g} begins before km {free_km:g}, where the one before it ends. Load later."
        return Message("rides_overlap", text, km=km, free_km=free_from_m / KM)
    for stop in base.stops:
        if stop.ends_a_stage and ride.from_route_m < stop.distance_m < end_m:
            text = "the ride from km {km:g} passes the end of a stage. End it at {stop!r}, and load again there."
            return Message("ride_passes_stage", text, km=km, stop=stop.name)
    return None


def check_rides(base: BaseRoute, rides: Iterable[Ride]) -> tuple[Ride, ...]:
    """Return `rides` in order along the road. Raises `ValueError` if the rules do not allow one."""
    ordered = tuple(sorted(rides, key=lambda ride: ride.from_route_m))
    free_from_m = 0.0
    for ride in ordered:
        fault = _find_fault(base, ride, free_from_m)
        if fault:
            raise ValueError(fault)
        free_from_m = base.end_of(ride)
    return ordered
