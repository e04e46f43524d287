"""Heights as read: checked against a map of the ground, rid of gaps and spikes, and smoothed."""

from pathlib import Path

import numpy as np
from pvlib.location import lookup_altitude
from scipy.ndimage import median_filter

from strategy.units import KM, Array, Indices, Mask

LOWEST_M, HIGHEST_M = -500, 9000
_SPIKE_M = 25.0  # GPS noise stays within this.
_SPIKE_SLOPE = 0.3  # from the median of nine points, which a true hilltop leaves too
_LONE_SPIKE_SLOPE = 0.15  # No highway climbs this steeply and then at once falls as steeply.
_MAP_SAMPLES = 15
_FEWEST_MAP_SQUARES = 5  # The map's squares are 9 km wide, so one or two prove nothing.


def on_earth(height: Array) -> Mask:
    return (height > LOWEST_M) & (height < HIGHEST_M)


def ground_median_m(latitude: Array, longitude: Array) -> float | None:
    """The route's middling height by pvlib's coarse map of the world; None if the route is too short to tell."""
    rows = np.linspace(0, len(latitude) - 1, _MAP_SAMPLES).astype(int)
    places = [(float(latitude[row]), float(longitude[row] + 180) % 360 - 180) for row in rows]
    if len({(round(north, 1), round(east, 1)) for north, east in places}) < _FEWEST_MAP_SQUARES:
        return None
    return float(np.median([lookup_altitude(*place) for place in places]))


def clean_heights(distance: Array, height: Array, path: Path, notes: list[str]) -> Array:
    """Missing heights, codes such as -9999 that stand for them, and spikes all take their neighbours' heights."""
    known = on_earth(height)
    if not known.any() or not height[known].any():
        notes.append(f"{path.name} has no heights, or only zeros, so the road is taken as flat.")
        return np.zeros_like(distance)
    if not known.all():
        notes.append(f"{path.name}: {(~known).sum()} points without a height take it from their neighbours.")
    if known.sum() > 4 and (spikes := _find_spikes(distance[known], height[known])).any():
        first_km = distance[known][spikes][0] / KM
        notes.append(f"{path.name}: {spikes.sum()} spikes in height, first at km {first_km:.1f}, are left out.")
        known[known] = ~spikes
    return np.where(known, height, np.interp(distance, distance[known], height[known]))


def _find_spikes(at: Array, height: Array) -> Mask:
    """Further from the local median, or from both neighbours, than any road could climb."""
    spacing = median_filter(np.gradient(at), 9, mode="nearest")
    off_median = np.abs(height - median_filter(height, 9, mode="mirror")) > _SPIKE_M + _SPIKE_SLOPE * spacing
    rise = np.diff(height)
    steep = np.sign(rise) * (np.abs(rise) > _SPIKE_M + _LONE_SPIKE_SLOPE * np.diff(at))
    there_and_back = np.pad(steep[:-1] * steep[1:] < 0, 1)
    spikes: Mask = off_median | there_and_back
    return spikes if not spikes.all() else ~spikes


def smooth_heights(distance: Array, height: Array, window_m: float) -> Array:
    """The mean height of the road within a window round each point.

    A point with no neighbour in its window has no noise to average away, and keeps its height.
    """
    gaps = np.diff(distance)
    area: Array = np.concatenate([[0.0], np.cumsum(gaps * (height[:-1] + height[1:]) / 2)])

    def area_to(at: Array) -> Array:
        before: Indices = np.clip(np.searchsorted(distance, at, side="right") - 1, 0, len(gaps) - 1)
        return area[before] + (at - distance[before]) * (height[before] + np.interp(at, distance, height)) / 2

    reach, length = window_m / 2, distance[-1]
    crowded = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) < 0.99 * window_m
    if not crowded.any():
        return height
    # Where the window would overhang an end, the road runs straight from the last whole window to that end.
    reach = min(reach, length / 2)
    centre = np.clip(distance, reach, length - reach)
    mean = (area_to(centre + reach) - area_to(centre - reach)) / (2 * reach)
    end = np.where(distance < centre, height[0], height[-1])
    return np.where(crowded, mean + (end - mean) * np.abs(distance - centre) / reach, height)
