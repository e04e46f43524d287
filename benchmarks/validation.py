"""Rebuilds docs/explanation/validation.md: our figures beside real races', the papers' and real cells'."""

import argparse
import tempfile
import textwrap
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_runs import (
    MID_FIELD_RUNS,
    MILE,
    TEAMS_2025,
    brunel_2025,
    fit_breakdowns,
    michigan_2024,
    mid_field_2025,
)
from strategy import load_case, plan, simulate
from strategy.car.pack import Pack
from strategy.files.table import TableOptions
from strategy.lab.balance import plan_balancing
from strategy.lab.circuit import rms_error_mv
from strategy.lab.electrode import Electrode
from strategy.lab.fit import fit_cell
from strategy.lab.load import load_battery, load_race
from strategy.lab.match import match
from strategy.lab.ratings import rate_pack
from strategy.lab.records import read_records

PAGE = Path(__file__).resolve().parent.parent / "docs/explanation/validation.md"
NO_TARGETS = {"plan.day_end_soc": None}
INTRODUCTION = """# Validation

`make validation` rebuilds this page. **Only predicted figures test the model.**

| Kind | Means |
|---|---|
| input | Their figure was typed in, so ours shows only that it comes out again. |
| derived | Our figure is simple arithmetic on the inputs. |
| fitted | An unpublished value was adjusted until our figure agreed. |
| predicted | Nothing was adjusted, though our figure rests on the assumed values in the bundled files. |
"""


@dataclass(frozen=True)
class Row:
    figure: str
    theirs: str
    ours: str
    kind: str
    agrees: bool | None

    @property
    def verdict(self):
        return {True: "agrees", False: "**miss**", None: "no figure to compare"}[self.agrees]


def near(figure, theirs, ours, unit, kind, within=0.02):
    return Row(
        figure,
        f"{theirs:g} {unit}".strip(),
        f"{ours:.{max(len(str(int(theirs))), 4)}g} {unit}".strip(),
        kind,
        bool(abs(ours / theirs - 1) <= within),
    )


def rated(name, **keys):
    return rate_pack(load_battery(name, keys), 20.0, 1.0, load_race("wsc-1999"))


def level_cruise_w(car, speed_kmh):
    with tempfile.TemporaryDirectory() as folder:
        route = Path(folder) / "level.csv"
        route.write_text("latitude,longitude,elevation_m\n-12,131,1\n-12.5,131,1\n")
        keys = {"car.use": car, "route.file": route, "weather.use": "clear-sky", "race.finish_km": 50}
        keys |= {f"race.{key}": None for key in ("stops", "speed_limits", "slow_zones", "unplanned_minutes_per_hour")}
        last = simulate(load_case("bwsc-2027", keys), speed_kmh=speed_kmh).trace.iloc[-1]
    return last.drive_w + last.aux_w


def average_kmh(keys):
    return plan(load_case("desert-rose-1999", keys)).summary["average_speed_kmh"]


def kennedy():
    lithium, silver = rated("desert-rose"), rated("silver-zinc", series=32)
    clear = load_case("desert-rose-1999", {"weather.use": "clear-sky", "plan.day_end_soc": {1: 0.4, 2: 0.4, 3: 0.4}})
    pack = Pack(clear.car.battery)
    night_kwh = np.mean([pack.energy_j(dawn) - pack.energy_j(0.4) for dawn in plan(clear).days.start_soc[1:4]]) / 3.6e6
    race_wh = [found["energy_wh"] + 8800 * found["round_trip_efficiency"] for found in (lithium, silver)]
    either = NO_TARGETS | {"car.drive.kmh_per_volt": None}
    silver_car = {
        "car.battery": {"series": 32, "parallel": 1, "cell": {"use": "silver-zinc"}},
        "car.mass_kg": clear.car.mass_kg - 7,
    }
    gain_kmh = average_kmh(either) - average_kmh(either | silver_car)
    overcast, sunny = (
        average_kmh(NO_TARGETS | {"weather.use": "clear-sky", "weather.sun_scale": scale}) for scale in (0.4, 1.0)
    )
    rows = [
        near("Capacity", 106, lithium["capacity_ah"], "Ah", "input"),
        near("Energy", 6042, lithium["energy_wh"], "Wh", "fitted"),
        near("Round trip at 20 A", 95, 100 * lithium["round_trip_efficiency"], "%", "fitted"),
        near("Knee", 10, lithium["knee_ah"], "Ah", "fitted"),
        near("Power at 78 km/h", 1000, level_cruise_w("desert-rose", 78), "W", "fitted"),
        near("Stored in a clear evening and morning", 2.2, night_kwh, "kWh", "fitted", 0.05),
        near("Table 2, lithium-ion", 14490, race_wh[0], "Wh", "derived"),
        near("Table 2, silver-zinc", 13176, race_wh[1], "Wh", "derived"),
        Row("Lithium-ion over silver-zinc", "about 1 km/h", f"{gain_kmh:.2f} km/h", "predicted", 0.5 <= gain_kmh < 1.5),
        Row(
            "1999 average, between overcast and clear",
            "71.00 km/h",
            f"{overcast:.1f} to {sunny:.1f} km/h",
            "predicted",
            overcast < 71 < sunny,
        ),
    ]
    return rows, (
        "The paper's Table 2 takes 96% for lithium-ion, but its Table 1 says 95%, which would give 14,402 Wh. Our "
        "figure is the pack's energy plus 8,800 Wh times our own round-trip efficiency. The gain in speed compares "
        "two plans in typical October weather. The silver-zinc car is 7 kg lighter, and neither car is limited by "
        "its bus voltage. An overcast day is assumed to have 40% of the clear sky's light, so that range is wide and "
        "a weak test."
    )


CHOPPER_RACES = {
    "Clear sky and a 4 m/s tailwind": {"weather.use": "clear-sky", "weather.added_headwind_ms": -4},
    "Typical weather with 30% less sun": {"weather.sun_scale": 0.7},
}


def chopper_gain_min(keys):
    direct_h, chopper_h = (
        plan(load_case("desert-rose-1999", NO_TARGETS | keys | {"car.use": car})).race_time_h
        for car in ("solelhada", "solelhada-chopper")
    )
    return (direct_h - chopper_h) * 60


def menard():
    module, direct, behind = (
        rated("saft-mp174565", series=series, parallel=parallel) for series, parallel in ((14, 1), (42, 2), (28, 3))
    )
    keys = NO_TARGETS | {"car.use": "solelhada", "race.finish_km": 3010}
    budget = simulate(load_case("desert-rose-1999", keys), speed_kmh=60).summary["energy_budget"]
    used_kwh = (budget["sun_wh"] + budget["pack_wh"] - budget["spilled_wh"]) / 1000
    rows = [
        near("Module", 252, module["nominal_wh"], "Wh", "derived"),
        near("Direct pack", 157.5, direct["nominal_v"], "V", "derived"),
        near("Pack behind the chopper", 105, behind["nominal_v"], "V", "derived"),
        *(
            near(f"Energy of the {which} pack", 1.5, pack["nominal_wh"] / 1000, "kWh", "derived")
            for which, pack in (("direct", direct), ("chopper's", behind))
        ),
        near("Power at 60 km/h", 1000, level_cruise_w("solelhada", 60), "W", "fitted"),
        near("3010 km at 60 km/h", 47, used_kwh, "kWh", "predicted", 0.05),
    ]
    for (race, keys), verb in zip(CHOPPER_RACES.items(), ("wins", "loses"), strict=True):
        gain = chopper_gain_min(keys)
        rows.append(
            Row(
                f"A race that the chopper {verb}: {race.lower()}",
                "",
                f"{abs(gain):.0f} min {'quicker' if gain > 0 else 'slower'}",
                "predicted",
                (gain > 0) == (verb == "wins"),
            )
        )
    return rows, (
        "The paper's own figures disagree: 1000 W at 60 km/h for 3010 km is 50.2 kWh, and its 20 Wh/km would be 60 "
        "kWh. The 47 kWh counts as met within 5%. The paper has no race with the chopper, so these two are our own. "
        "The chopper wins where a sagging bus would limit the speed. Elsewhere, its losses make the car slower."
    )


def karrick():
    found = plan_balancing(
        load_battery("a123-26650", {"series": 3, "cell.capacity_ah": 2.3, "group_soc": [1.0, 0.85, 0.95]}), 2.0, 0.4
    )
    lost = (1 - found[key] / found["nominal_ah"] for key in ("usable_ah", "balanced_usable_ah"))
    return [
        near("Bleed current for cells at 100, 85 and 95%, in 2 h", 230, found["karrick_current_ma"], "mA", "derived"),
        Row(
            "Capacity lost without balancing, and with it",
            "drawn, with no figure",
            "{:.0%} and {:.0%}".format(*lost),
            "derived",
            None,
        ),
    ], (
        "Their rule adds up every cell's shortfall. With a resistor across each cell, "
        f"{found['least_current_ma']:.0f} mA would do. "
        f"Balancing bleeds {found['lost_wh']:.2f} Wh, and takes {found['bleed_hours']:.2f} h at their 400 mA."
    )


def made_up_cells(seed=0, count=600, faulty=12):
    """Resistance varies by 5% and capacity by 0.4%, the weaker cells being the more resistive."""
    rng = np.random.default_rng(seed)
    weakness, own = rng.normal(size=(2, count))
    resistance = 1.1 * (1 + 0.05 * weakness) * np.where(np.arange(count) < faulty, 1.6, 1)
    return pd.DataFrame(
        {
            "id": [f"c{number}" for number in range(count)],
            "capacity_ah": 6.35 * (1 - 0.003 * weakness + 0.0026 * own),
            "resistance_mohm": resistance,
        }
    )


def azizighalehsari():
    found = match(made_up_cells(), load_battery("lipo-6300", {"series": 192, "parallel": 3}))
    summary = found.summary
    cut = summary["random_impedance_sd_mohm"] / summary["impedance_sd_mohm"]
    return [
        near("Cells used, as 192s3p", 576, (found.cells.use == "pack").sum(), "", "input"),
        near("Voltage", 710, summary["nominal_v"], "V", "derived"),
        near("Capacity", 19.05, summary["usable_ah"], "Ah", "input"),
        Row("Spread of group impedance", "0.0007 mOhm", f"{summary['impedance_sd_mohm']:.5f} mOhm", "predicted", None),
        Row(
            "Cut in that spread against random assembly",
            "our aim: 10 times",
            f"{cut:.0f} times",
            "predicted",
            cut >= 10,
        ),
    ], (
        "The paper does not list its cells, so ours are 600 made-up ones: 1.1 mOhm varying by 5%, "
        "with 12 faulty. The spreads are "
        "therefore not comparable. Random assembly uses the same 576 cells."
    )


def power_per_ah(**make_up):
    electrode = Electrode(**{"thickness_um": 80, "particle_um": 10} | make_up)
    return electrode.sustained_w((30.0,))[0] / electrode.capacity_ah


def abe():
    if not find_spec("pybamm"):
        return [], "Not run: this needs the `electrochem` extra."
    base, ideal = power_per_ah(), power_per_ah(solid_diffusion=1e4)
    thin, thick = (power_per_ah(thickness_um=um) / base - 1 for um in (40, 120))
    fine, coarse = (power_per_ah(particle_um=um) / base - 1 for um in (5, 20))
    open_, middling, dense = (power_per_ah(porosity=share) for share in (0.55, 0.4, 0.25))
    above, below = 1 - middling / open_, 1 - dense / middling
    return [
        Row(
            "Thicker electrodes",
            "less power",
            f"{thin:+.0%} at 40 um, {thick:+.0%} at 120 um",
            "predicted",
            thin > 0 > thick,
        ),
        Row(
            "Larger particles",
            "less power",
            f"{fine:+.0%} at 5 um, {coarse:+.0%} at 20 um",
            "predicted",
            fine > 0 > coarse,
        ),
        Row(
            "Power lost to diffusion in 10 um particles",
            "at most 8%",
            f"{1 - base / ideal:.0%}",
            "predicted",
            1 - base / ideal <= 0.08,
        ),
        Row(
            "Lower porosity",
            "less power, more so under 0.4",
            f"{-above:+.0%} from 0.55 to 0.4, {-below:+.0%} from 0.4 to 0.25",
            "predicted",
            0 < above < below,
        ),
    ], (
        "Ours is the power per Ah that a half-full cell holds for 30 s, "
        "against 80 um electrodes and 10 um particles, from PyBaMM "
        f"{version('pybamm')}'s Doyle-Fuller-Newman model of the LG M50. Theirs is another cell, at 3C, "
        "with the other effects taken "
        "out. The 8% is the only size in their text; the rest are in graphs that we do not have."
    )


def held_out_mv(cells, fitted, checked, resistance_ohm=None):
    used, (held_out,) = (
        [record for name in names for record in read_records(f"{cells}/{name}", TableOptions(), [])]
        for names in (fitted, [checked])
    )
    return rms_error_mv(fit_cell(used, resistance_ohm, []), held_out)


def real_cells(cells):
    if not cells.is_dir():
        return [], "Not run: the measurements are not here."
    rate, slow, dynamic = (
        "lg_m50/LGM50_5Ah_RateTest.mat:T25/cRate_",
        "a123_lfp/A123_OCV_P25_S",
        "a123_lfp/A123_DYN_50_P25_s1.csv",
    )
    errors = {
        "LG M50, 0.5C discharge at 25 C": held_out_mv(
            cells, ["lg_m50/LGM50_5Ah_Pulse.mat", f"{rate}0p1C", f"{rate}1C"], f"{rate}0p5C"
        ),
        "A123, dynamic profile; OCV from both slow sweeps": held_out_mv(
            cells, [f"{slow}1.csv", f"{slow}3.csv"], dynamic, 0.012
        ),
        "A123, dynamic profile; OCV from the slow discharge alone": held_out_mv(
            cells, [f"{slow}1.csv"], dynamic, 0.012
        ),
    }
    return [Row(test, "our aim: 30 mV RMS", f"{mv:.2f} mV", "predicted", mv <= 30) for test, mv in errors.items()], (
        "The errors are from 10 to 90% SoC, on tests that were not used in the fit. The M50 is fitted to D. "
        "Widanage's pulses at 0 to 45 C, and to his 0.1C and 1C discharges. G. Plett's A123 data have no pulse test, "
        "so that cell has no RC branches. Its resistance is Karrick and Lau's 12 mOhm, from another cell of that "
        "type. Iron phosphate has hysteresis, which we do not model, so a discharging cell lies nearer the "
        "discharge's curve. That choice of curve is not a blind test."
    )


def the_2025_winner(shared):
    if not (shared / "data/results").is_dir():
        return [], "The real times are not here."
    _, arrivals = brunel_2025(shared)
    first = arrivals[0][1].date()
    rows = [
        Row(
            name,
            f"day {(theirs.date() - first).days + 1} {theirs:%H:%M}",
            f"{ours:%H:%M}, {(ours - theirs).total_seconds() / 60:+.1f} min",
            "fitted",
            abs(ours - theirs) < pd.Timedelta(minutes=15),
        )
        for name, theirs, ours in arrivals
    ]
    case = load_case("bwsc-2025")
    none = {f"race.{key}": None for key in ("slow_zones", "stop_extra_minutes", "unplanned_minutes_per_hour")}
    file = shared / "data/results/bwsc-2025-brunel-cruise.csv"
    lost_min = (simulate(case, file).race_time_h - simulate(load_case("bwsc-2025", none), file).race_time_h) * 60
    return rows, (
        "The replay drives `bwsc-2025` at Brunel's median cruising speed in each 50 km, from its real start. A time "
        "agrees if it is within 15 minutes. Without the slow zones, the stops' extra minutes and the allowance for "
        f"halts, the finish is {lost_min:.0f} minutes earlier. Those three are means over the five leading teams, "
        "including Brunel, so this is not a blind test. The car's CdA and motor voltage are chosen so that it can "
        "hold these speeds. Positions are from Rad0n1/WorldSolarChallengeTracker."
    )


def four_mid_field_teams(shared):
    if not (shared / "data/results").is_dir():
        return [], "The real times are not here."
    rows = []
    for is_left_out in (False, True):
        for team, (_, real_h) in MID_FIELD_RUNS.items():
            others = [other for other in TEAMS_2025["mid-field"] if other != team]
            breakdowns = fit_breakdowns(shared, others) if is_left_out else "mid-field"
            p10, p50, p90 = (hours or np.inf for hours in mid_field_2025(shared, team, 300, breakdowns))
            name = f"{team}, left out of the fit" if is_left_out else team
            ours = f"{p10:.2f} to {p90:.2f} h; P50 {p50:.2f}"
            rows.append(
                Row(name, f"{real_h:.2f} h", ours, "predicted" if is_left_out else "fitted", p10 <= real_h <= p90)
            )
    return rows, (
        "Each team's own cruising speeds are replayed in `bwsc-2025`, with `race.breakdowns = 'mid-field'` and 300 "
        "members. A time agrees if it lies between P10 and P90, as four in five should. The preset is fitted to the "
        "halts of eight teams, including these four. The last four rows fit it again without that team. The weathers "
        "are random, and the car is a leader's, so its pack seldom slows it. Solaride's design hold is not modelled."
    )


def the_2024_american_winner(shared):
    if not (shared / "data/results").is_dir():
        return [], "The real times are not here."
    result, official_miles = michigan_2024(shared, {})
    rows = [
        near(
            "Miles before penalties", official_miles, result.summary["counted_km"] / MILE, "", "derived", within=0.005
        ),
        Row(
            "Its 20 loops keep every hour",
            "yes",
            "yes" if result.status == "finished" else "no",
            "predicted",
            result.status == "finished",
        ),
    ]
    return rows, (
        "The replay drives Michigan's loops in `asc-2024`, at its official average of 37.5 mph. Each stretch of the "
        "base route has its average speed from the timing board, which is 34 to 46 mph. The race's allowances for "
        "traffic and halts are added. Results are from jtmullen/asc-fsgp-2024-results."
    )


def write_section(title, rows, remark):
    table = [f"| {row.figure} | {row.theirs} | {row.ours} | {row.kind} | {row.verdict} |" for row in rows]
    head = ["| Figure | Theirs | Ours | Kind | Verdict |", "|---|---|---|---|---|"]
    parts = [f"## {title}", "\n".join(head + table) if rows else "", textwrap.fill(remark, 120)]
    return "\n\n".join(filter(None, parts))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="the folder with data/")
    shared = parser.parse_args().shared
    cells = shared / "data/cells"
    sections = {
        "The 2025 winner": lambda: the_2025_winner(shared),
        "Four mid-field teams in 2025": lambda: four_mid_field_teams(shared),
        "The 2024 American winner": lambda: the_2024_american_winner(shared),
        "Kennedy, Patterson and Camilleri (2000): Desert Rose": kennedy,
        "Ménard et al.: Solelhada": menard,
        "Karrick and Lau (2010): balancing": karrick,
        "Azizighalehsari et al.: matching": azizighalehsari,
        "Abe et al. (2009): electrodes": abe,
        "Real cells": lambda: real_cells(cells),
    }
    lines = [
        INTRODUCTION
        + "\nA figure agrees if it is within 2%, or 5% for the night's charge, unless its section says otherwise."
    ]
    for title, section in sections.items():
        lines.append(write_section(title, *section()))
    PAGE.write_text("\n\n".join(lines) + "\n", encoding="utf-8")
    print(f"Wrote {PAGE}")


if __name__ == "__main__":
    main()
