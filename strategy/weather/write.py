"""Write a field of weather as a CSV file that a case can read back."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from strategy.units import KM
from strategy.weather.field import Field


def format_weather(weather: Field, say_time: Callable[[float], str]) -> str:
    """Return `weather` as CSV, with a row for each place and time. `say_time` writes a Unix time in ISO 8601."""
    layers = {
        "ghi": weather.ghi,
        "temp_air": weather.temp_air,
        "pressure": weather.pressure,
        "wind_speed": np.hypot(weather.wind_east, weather.wind_north),
        "wind_direction": np.degrees(np.arctan2(-weather.wind_east, -weather.wind_north)) % 360,
    }
    if weather.dhi is not None:
        layers["dhi"] = weather.dhi
    places = {
        "time": np.tile([say_time(at_s) for at_s in weather.time_s], len(weather.distance_m)),
        "distance_km": np.repeat(weather.distance_m / KM, len(weather.time_s)),
    }
    table = pd.DataFrame(places | {name: layer.ravel().round(2) for name, layer in layers.items()})
    return str(table.to_csv(index=False))
