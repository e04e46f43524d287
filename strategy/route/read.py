"""The `[route]` table, and route files."""

from pathlib import Path

import numpy as np

from strategy.files.columns import DEGREES, KILOMETRES, KILOMETRES_PER_HOUR, METRES, Column
from strategy.files.spec import NonNegative
from strategy.files.table import Table, TableOptions, read_table
from strategy.route.road import Road
from strategy.route.survey import Survey, build_road
from strategy.units import KM, KMH, Array

DISTANCE = Column("distance_km", ("distance", "dist", "cumulative distance", "km"), KILOMETRES, implied={"km": "km"})
LATITUDE = Column("latitude", ("latitude", "lat"), DEGREES)
LONGITUDE = Column("longitude", ("longitude", "long", "lon", "lng"), DEGREES)
_COLUMNS = (
    DISTANCE,
    LATITUDE,
    LONGITUDE,
    # `elev` is the organiser's heading, and `ele` is GPX's.
    Column(
        "elevation_m",
        ("elevation", "elev", "ele", "altitude", "alt", "height"),
        METRES,
        implied={"elev": "m", "ele": "m"},
    ),
    Column("speed_limit_kmh", ("speed limit", "limit", "max speed"), KILOMETRES_PER_HOUR),
    Column("name", ("name", "place"), numeric=False),
)


class RouteSpec(TableOptions):
    file: str
    smoothing_km: NonNegative = 1.0


def read_route(spec: RouteSpec, notes: list[str]) -> Road:
    path = Path(spec.file)
    table = read_table(path, _COLUMNS, notes, spec, "route")
    return build_road(_survey(table), path, spec.smoothing_km * KM, notes)


def _survey(table: Table) -> Survey:
    latitude = table.numbers("latitude", -90, 90)
    no_heights = np.full(len(table), np.nan)
    return Survey(
        latitude=latitude,
        longitude=table.numbers("longitude", -180, 360),
        elevation_m=table.numbers("elevation_m", -500, 9000) if "elevation_m" in table else no_heights,
        distance_m=_distances(table) if "distance_km" in table else None,
        limit=_limits(table) if "speed_limit_kmh" in table else None,
        names=table.text("name") if "name" in table else None,
    )


def _distances(table: Table) -> Array:
    distance = table.numbers("distance_km", 0, 1e6)
    table.refuse("distance_km", np.diff(distance, prepend=0) < 0, "less than in the row before. Put the rows in order.")
    return distance * KM


def _limits(table: Table) -> Array:
    """A blank keeps the limit before it, as a road sign does."""
    limit = table.numbers("speed_limit_kmh", 1, 1000, gaps=True) * KMH
    last_sign = np.maximum.accumulate(np.where(np.isnan(limit), 0, np.arange(len(limit))))
    return np.nan_to_num(limit[last_sign], nan=np.inf)
