"""Cleaning a route's heights: gaps are filled, spikes removed, and noise smoothed."""

from pathlib import Path

import numpy as np
from pvlib.location import lookup_altitude
from scipy.ndimage import median_filter

from strategy.messages import Message
from strategy.units import KM, Array, Indices, Mask

LOWEST_M = -500
HIGHEST_M = 9000
_SPIKE_M = 25.0  # GPS noise stays within this.
_SPIKE_SLOPE = 0.3  # from the median of nine points, which a true hilltop leaves too
_LONE_SPIKE_SLOPE = 0.15  # No highway climbs this steeply and then at once falls as steeply.
_LONGEST_LEVEL_M = 10 * KM  # An airfield by the sea may truly be that low.
_HIGHEST_ROAD_KM = 5.0
_MAP_SAMPLES = 15
_FEWEST_MAP_SQUARES = 5  # The map's squares are 9 km wide, so one or two prove nothing.


def on_earth(height: Array) -> Mask:
    return (height > LOWEST_M) & (height < HIGHEST_M)


def ground_median_m(latitude: Array, longitude: Array) -> float | None:
    """Look up the route's median height on pvlib's coarse world map. Return None if the route is too short."""
    rows = np.linspace(0, len(latitude) - 1, _MAP_SAMPLES).astype(int)
    places = [(float(latitude[row]), float(longitude[row] + 180) % 360 - 180) for row in rows]
    if len({(round(north, 1), round(east, 1)) for north, east in places}) < _FEWEST_MAP_SQUARES:
        return None
    return float(np.median([lookup_altitude(*place) for place in places]))


def clean_heights(distance: Array, height: Array, path: Path, notes: list[str]) -> Array:
    """Interpolate across missing heights, codes such as -9999 that stand for them, and spikes."""
    known = on_earth(height)
    if not height[known].any():
        text = "{file} has no heights, or only zeros, so the road is taken as flat."
        notes.append(Message("road_taken_as_flat", text, file=path.name))
        return np.zeros_like(distance)
    if _look_like_km(height[known], distance[-1]):
        text = "{file}: its heights run only from {low:g} to {high:g}, so the road is flat. Are they in km, not m?"
        notes.append(
            Message("heights_like_km", text, file=path.name, low=height[known].min(), high=height[known].max())
        )
    if not known.all():
        text = "{file}: {points} points without a height take it from their neighbours."
        notes.append(Message("heights_filled", text, file=path.name, points=(~known).sum()))
    spikes = _find_spikes(distance[known], height[known])
    if spikes.any():
        text = "{file}: {spikes} spikes in height, first at km {first_km:.1f}, are left out."
        first_km = distance[known][spikes][0] / KM
        notes.append(Message("height_spikes", text, file=path.name, spikes=spikes.sum(), first_km=first_km))
        known[known] = ~spikes
    return np.where(known, height, np.interp(distance, distance[known], height[known]))


def _look_like_km(height: Array, length_m: float) -> bool:
    """Whether the heights of a long road vary, but stay so low that they could be those of mountains in km."""
    return bool(length_m > _LONGEST_LEVEL_M and np.ptp(height) > 0 and np.abs(height).max() < _HIGHEST_ROAD_KM)


def _find_spikes(at: Array, height: Array) -> Mask:
    """Mark the points that are further from the local median, or from both neighbours, than any road could climb."""
    if len(height) < 5:
        return np.zeros(len(height), dtype=bool)
    spacing = median_filter(np.gradient(at), 9, mode="nearest")
    off_median = np.abs(height - median_filter(height, 9, mode="mirror")) > _SPIKE_M + _SPIKE_SLOPE * spacing
    rise = np.diff(height)
    steep = np.where(np.abs(rise) > _SPIKE_M + _LONE_SPIKE_SLOPE * np.diff(at), np.sign(rise), 0)
    there_and_back = np.pad(steep[:-1] * steep[1:] < 0, 1)
    spikes: Mask = off_median | there_and_back
    return spikes if not spikes.all() else ~spikes


def smooth_heights(distance: Array, height: Array, window_m: float) -> Array:
    """Take a moving average of the height over `window_m` of road, from the integral of the height.

    A point with no neighbour in its window has no noise to average away, and keeps its height.
    """
    gaps = np.diff(distance)
    area: Array = np.concatenate([[0.0], np.cumsum(gaps * (height[:-1] + height[1:]) / 2)])

    def area_to(at: Array) -> Array:
        before: Indices = np.clip(np.searchsorted(distance, at, side="right") - 1, 0, len(gaps) - 1)
        return area[before] + (at - distance[before]) * (height[before] + np.interp(at, distance, height)) / 2

    crowded = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) < 0.99 * window_m
    if not crowded.any():
        return height
    # Where the window would overhang an end, the road runs straight from the last whole window to that end.
    length = distance[-1]
    reach = min(window_m, length) / 2
    centre = np.clip(distance, reach, length - reach)
    mean = (area_to(centre + reach) - area_to(centre - reach)) / (2 * reach)
    end = np.where(distance < centre, height[0], height[-1])
    return np.where(crowded, mean + (end - mean) * np.abs(distance - centre) / reach, height)
