"""Stretches of road where the race holds the car below a speed."""

from dataclasses import dataclass

import numpy as np

from strategy.rules.race_table import RaceSpec
from strategy.units import KM, KMH, Array

POSTED = "limit"


@dataclass(frozen=True)
class Zone:
    """A stretch with a top `speed` in m/s. Its `kind` is `POSTED` for a legal limit, or else a kind of slow zone."""

    from_m: float
    to_m: float
    speed: float
    kind: str


def compile_zones(race: RaceSpec) -> tuple[Zone, ...]:
    kinds = [(zone, POSTED) for zone in race.speed_limits] + [(zone, zone.kind) for zone in race.slow_zones]
    return tuple(
        Zone(round(zone.from_km * KM, 3), round(zone.to_km * KM, 3), zone.kmh * KMH, kind) for zone, kind in kinds
    )


def find_zone_speeds(zones: list[Zone], distance_m: Array) -> Array:
    """Return the lowest speed of `zones` at each of the ascending distances. It is infinite outside all zones."""
    speed = np.full(len(distance_m), np.inf)
    spans = np.searchsorted(distance_m, [(zone.from_m, zone.to_m) for zone in zones])
    for zone, (first, after) in zip(zones, spans.tolist(), strict=True):
        speed[first:after] = np.minimum(speed[first:after], zone.speed)
    return speed
