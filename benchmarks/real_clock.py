"""Seeded values for the keys of the real clock, the remaining rules, camps and a team's measured tables."""

import numpy as np


def real_clock_keys(seed, case):
    """Overrides for `case`. Each key is there about a third of the time."""
    rng, km = np.random.default_rng([seed, 13]), case.finish_m / 1000

    def between(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def zone(kind):
        return {
            "from_km": (start := between(0, km - 2)),
            "to_km": start + between(1, 15),
            "kmh": between(28, 80),
            "kind": kind,
        }

    keys = {
        "race.slow_zones": [zone(kind) for kind in ("town", "town", "road_works")],
        "race.stop_extra_minutes": between(1, 6),
        "race.unplanned_minutes_per_hour": between(0.2, 3),
        "race.min_speed": {"kmh": int(rng.choice([40, 50])), "where_limit_kmh": 100},
        "race.start_position": int(rng.integers(2, 30)),
        "race.camps": [
            {"name": f"Camp {at:.0f}", "km": round(at, 1)} for at in np.arange(between(5, 40), km - 1, between(25, 70))
        ],
        "race.no_charging_hours": ["18:00", "07:15"],
    }
    if rng.random() < 0.4:
        keys["race.grid_charge_w"] = between(50, 2400)
    if stops := case.spec.race.stops:
        keys[f"race.stops.{rng.integers(len(stops))}.penalty_minutes"] = 30
        keys["race.design_hold"] = {"stop": stops[0].name, "score": between(40, 80), "best_score": 80}
    keys |= _measured(case.car, between, zone("town"), rng)
    return {key: value for key, value in keys.items() if rng.random() < (0.35 if key.startswith("race") else 0.2)}


def _measured(car, between, stretch, rng):
    at_ten = between(0.7, 1.2)
    yaw = {"yaw_deg": [0, 10, 25], "cda_m2": [car.cda_m2 * share for share in (1, at_ten, 1 + 4 * (at_ten - 1))]}
    sun = {"elevation_deg": [10, 45, 90], "bearing_deg": [0, 90, 180], "relative_to": "flat"}
    copper, spin_w = between(0.05, 0.15), between(5, 80)
    points = [(rpm, nm) for rpm in (400, 800, 1100) for nm in (3, 10, 25)]
    bench = {"speed_rpm": [rpm for rpm, _ in points], "torque_nm": [nm for _, nm in points], "wheel_radius_m": 0.27}
    input_w = [nm * rpm * np.pi / 30 + copper * nm**2 + spin_w * (rpm / 800) ** 1.5 for rpm, nm in points]
    return {
        "car.cda_by_yaw": yaw | {"force": "along_car", "airspeed": str(rng.choice(["whole", "along_road"]))},
        "car.crr_by_speed": {"speed_kmh": [0, 80], "crr": [car.crr * between(0.5, 1), car.crr]},
        "car.array.yield_by_sun": sun
        | {"beam_yield": [[between(low, 1) for _ in range(3)] for low in (0.5, 0.75, 0.97)]},
        "car.drive.bench": bench | {"input_w": input_w},
        "route.surfaces": [
            {"from_km": stretch["from_km"], "to_km": stretch["to_km"] + 100, "crr_factor": between(0.8, 2.5)}
        ],
    }


def looser_rules(race):
    """For each of those rules that `race` has, keys that ease it."""
    eased = {
        "slow_zones": [zone.model_dump() | {"kmh": zone.kmh + 10} for zone in race.slow_zones],
        "min_speed": None,
        "no_charging_hours": None,
        "grid_charge_w": race.grid_charge_w * 2,
        "camps": None,
    }
    return [{f"race.{key}": value} for key, value in eased.items() if getattr(race, key)]
