"""What each weather service's headings mean, for tables that do not say where they came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from strategy.files.columns import Column
from strategy.files.layout import TableLayout
from strategy.files.text import squash
from strategy.weather.station import Labels


@dataclass(frozen=True)
class Dialect:
    """The conventions of one service's tables.

    A table is in this dialect if it has any of the headings in `signs`. `headings` gives a variable's heading and the
    unit that it implies. `all_means` is for a service that averages wind and temperature as it does irradiance.
    """

    name: str
    signs: tuple[str, ...] = ()
    labels: Labels = "instant"
    all_means: bool = False
    wind_at_10_m: bool = False
    headings: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    date_order: Literal["mdy"] | None = None

    def add_headings(self, columns: Sequence[Column]) -> list[Column]:
        """Return `columns`, each of which also matches this service's heading for it."""
        extended = []
        for column in columns:
            if column.name in self.headings:
                heading, unit = self.headings[column.name]
                implied = {**column.implied, squash(heading): unit}
                column = replace(column, stems=(heading, *column.stems), implied=implied)
            extended.append(column)
        return extended


_TEN_METRES = {"temp_air": ("T2M", "c"), "wind_speed": ("WS10M", "ms"), "wind_direction": ("WD10M", "deg")}

# Its wind is in km/h unless another unit was asked for, so the heading implies none.
OPEN_METEO = Dialect(
    "Open-Meteo",
    ("shortwave radiation", "direct radiation", "diffuse radiation", "temperature 2m", "relative humidity 2m"),
    "end",
    headings={"wind_speed": ("wind speed 10m", "")},
)
# Its wind is at 2 m.
NSRDB = Dialect(
    "NSRDB",
    ("fill flag", "NSRDB", "cloud type", "solar zenith angle"),
    headings={"wind_speed": ("wind speed", "ms"), "temp_air": ("temperature", "c")},
)
PVGIS = Dialect(
    "PVGIS",
    ("G(h)", "G(i)", "Gb(i)"),
    wind_at_10_m=True,
    headings=_TEN_METRES
    | {"ghi": ("G(h)", "wm2"), "dni": ("Gb(n)", "wm2"), "dhi": ("Gd(h)", "wm2"), "pressure": ("SP", "pa")},
)
# Its hourly series give the light on a panel, which is GHI if the panel is level.
PVGIS_LEVEL = replace(PVGIS, headings={**PVGIS.headings, "ghi": ("G(i)", "wm2")})
SOLAR_ANYWHERE = Dialect(
    "SolarAnywhere",
    ("ObservationTime(LST)",),
    "end",
    all_means=True,
    wind_at_10_m=True,
    headings={
        "time": ("ObservationTime(LST)", ""),
        "ghi": ("Global Horizontal Irradiance (GHI) W/m2", "wm2"),
        "dni": ("Direct Normal Irradiance (DNI) W/m2", "wm2"),
        "dhi": ("Diffuse Horizontal Irradiance (DIF) W/m2", "wm2"),
        "temp_air": ("AmbientTemperature", "c"),
    },
    date_order="mdy",
)
# Its Wh/m2 in an hour are W/m2.
NASA_POWER = Dialect(
    "NASA POWER",
    ("ALLSKY_SFC_SW_DWN",),
    "start",
    all_means=True,
    wind_at_10_m=True,
    headings=_TEN_METRES
    | {"ghi": ("ALLSKY_SFC_SW_DWN", "wm2"), "dhi": ("ALLSKY_SFC_SW_DIFF", "wm2"), "pressure": ("PS", "kpa")},
)
# Its times are intervals in UTC, and its figures are the Wh/m2 in each; see `cams.py`.
CAMS = Dialect(
    "CAMS", ("Observation period",), "end", headings={"time": ("Observation period", ""), "dni": ("BNI", "wm2")}
)
SOLCAST = Dialect("Solcast", ("air temp", "wind speed 10m", "clearsky ghi", "cloud opacity"), "end", all_means=True)
PLAIN = Dialect("table", all_means=True)
# Solcast comes last, since others share some of its headings.
KNOWN = (OPEN_METEO, NSRDB, PVGIS, SOLAR_ANYWHERE, NASA_POWER, CAMS, SOLCAST)


def detect_dialect(layout: TableLayout) -> Dialect:
    squashed = {squash(cell) for _, cells in (*layout.above[-5:], layout.header) for cell in cells}
    return next((dialect for dialect in KNOWN if squashed & set(map(squash, dialect.signs))), PLAIN)


def add_all_headings(columns: Sequence[Column]) -> Sequence[Column]:
    """Add every service's headings to `columns`, to find the row of headings before the dialect is known."""
    for dialect in KNOWN:
        columns = dialect.add_headings(columns)
    return columns
