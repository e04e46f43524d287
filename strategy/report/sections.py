"""What a result says, as plain sentences and tables, for any medium to lay out."""

from dataclasses import dataclass
from typing import Any

from strategy.race.budget import SOURCES
from strategy.report.words import BUDGET_LABELS, clock, day_and_clock, duration, limit_label, margin, number, percent

Summary = dict[str, Any]

_MOST_PLACES = 6
_PARTS = {"cda": "CdA", "mass": "mass", "crr": "Crr", "array": "array"}


@dataclass(frozen=True)
class Section:
    """A table. The columns in `words` hold text, and the rest figures."""

    title: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]
    words: tuple[int, ...] = (0,)


def headline(summary: Summary) -> str:
    if summary["race_time_h"] is None:
        return f"Does not finish: the race ends at km {summary['distance_km']:.0f} of {summary['finish_km']:.0f}."
    verdict = "Finish" if summary["status"] == "finished" else "Not legal. Finish, after slowing,"
    return (
        f"{verdict} on {day_and_clock(summary['finish_time'], summary)}, "
        f"in {duration(summary['race_time_h'])} of racing ({summary['race_time_h']:.3f} h)."
    )


def now(summary: Summary) -> list[str]:
    """What to do next, for a re-plan."""
    if not (next_up := summary.get("now")):
        return []
    speed = f"{next_up['speed_kmh']:.0f} km/h until km {next_up['until_km']:.0f}"
    if next_up["limit_kmh"] < next_up["speed_kmh"] - 0.5:
        speed += f" (the limit here is {next_up['limit_kmh']:.0f})"
    wait = next_up["wait_until"]
    lines = [f"Stay until {day_and_clock(wait, summary)}, then drive {speed}." if wait else f"Drive {speed}."]
    if stop := next_up["next_stop"]:
        spare = "" if stop["margin_min"] is None else f", {margin(stop['margin_min'])} before it closes"
        lines.append(
            f"Next stop: {stop['name']}, km {stop['km']:.0f}, on {day_and_clock(stop['arrival_time'], summary)}{spare}."
        )
    if camp := next_up["camp"]:
        lines.append(f"Camp on day {camp['day']}: km {camp['end_km']:.0f}, {camp['camp']}, with {camp['end_soc']:.1%}.")
    if against := summary.get("against"):
        minutes, wh, later = against["ahead_min"], against["ahead_wh"], against["finish_later_min"]
        finish = "" if later is None else f" The finish is {abs(later):.1f} min {'later' if later > 0 else 'earlier'}."
        lines.append(
            f"Against the earlier plan: {abs(minutes):.1f} min {'ahead' if minutes >= 0 else 'behind'}, "
            f"with {abs(wh):.0f} Wh {'more' if wh >= 0 else 'less'} in the pack.{finish}"
        )
    return lines


def details(summary: Summary) -> list[str]:
    lines = []
    if summary["race_time_h"] is not None:
        driving = f"{duration(summary['driving_time_h'])} of driving at {number(summary['average_speed_kmh'], 1)} km/h"
        driving += " from here" * (summary["command"] == "replan")
        lines.append(
            f"{driving}. The pack ends at {summary['finish_soc']:.1%}; its lowest is {summary['min_soc']:.1%}."
        )
    if summary["steady_race_time_h"] is not None:
        gain_min = (summary["steady_race_time_h"] - summary["race_time_h"]) * 60
        verb = "gains" if gain_min > -0.05 else "loses"
        lines.append(
            f"This {verb} {number(abs(gain_min), 1)} min on the best single speed, "
            f"{summary['steady_speed_kmh']:.1f} km/h."
        )
    elif summary["command"] != "simulate":
        lines.append("No single speed is legal and lands on the targets.")
    if hedge := summary.get("hedge"):
        lines.append(
            f"Hedged: day {hedge['day']} meets the floor in {hedge['chance']:.1%} of {hedge['sample']} "
            "members, against "
            f"{hedge['unhedged_chance']:.1%} unhedged. If the weather is as forecast, "
            f"that costs {number(hedge['cost_min'], 1)} min."
        )
    if card := summary.get("card"):
        most, cost = card["most_instructions_a_day"], number(card["cost_min"], 1)
        lines.append(
            f"The pace card, with at most {most} instruction{'s' * (most > 1)} a day, takes {cost} min longer."
        )
    if check := summary.get("verify"):
        gap = f"{abs(check['gap_min']):.1f} min ({abs(check['gap_percent']):.3f}%)"
        lines.append(
            f"A finer search ({check['stage_km']:.0f} km by {check['tick_s']:.0f} s) "
            f"finds {check['race_time_h']:.3f} h, "
            f"{gap} {'faster' if check['gap_min'] > 0 else 'slower'}. It is a second opinion, not a bound."
        )
    return lines


def tables(summary: Summary) -> list[Section]:
    return [
        section
        for section in (days(summary), stops(summary), budget(summary), binding(summary), worth(summary))
        if section.rows
    ]


def days(summary: Summary) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            str(day["day"]),
            f"{clock(day['start_time'])}-{clock(day['end_time'])}",
            number(day["distance_km"]),
            number(day["average_speed_kmh"], 1),
            number(day["end_km"]),
            day["camp"],
            percent(day["start_soc"]),
            percent(day["end_soc"]) + ("" if day["target_soc"] is None else "*"),
        )
        for day in summary["days"]
    ]
    return Section(
        "Days" + " (* has a target)" * any(day["target_soc"] is not None for day in summary["days"]),
        ("Day", "Hours", "km", "km/h", "To km", "Camp", "Start", "Close"),
        rows,
        words=(1, 5),
    )


def stops(summary: Summary) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            stop["name"],
            number(stop["km"]),
            day_and_clock(stop["arrival_time"], summary) or "not reached",
            day_and_clock(stop["closes"], summary),
            margin(stop["margin_min"]),
            percent(stop["soc"]),
        )
        for stop in summary["stops"]
    ]
    if not any(stop["closes"] for stop in summary["stops"]):
        return Section("Stops", ("Stop", "km", "Arrive", "SoC"), [(*row[:3], row[-1]) for row in rows], words=(0, 2))
    return Section("Stops", ("Stop", "km", "Arrive", "Closes", "Margin", "SoC"), rows, words=(0, 2, 3))


def budget(summary: Summary) -> Section:
    energy = summary["energy_budget"]
    total = sum(energy[name] for name in SOURCES) or 1.0
    rows: list[tuple[str, ...]] = [
        (label, *((kwh, "") if name in SOURCES else ("", kwh)), f"{number(100 * energy[name] / total)}%")
        for name, label in BUDGET_LABELS.items()
        if (kwh := number(energy[name] / 1000, 2)) != "0.00" or name in (*SOURCES, "spilled_wh")
    ]
    return Section("Energy", ("", "kWh in", "kWh out", "Share"), rows)


def binding(summary: Summary) -> Section:
    places: dict[str, list[str]] = {}
    for entry in summary.get("binding_limits", ()):
        ends = dict.fromkeys(number(entry[end]) for end in ("from_km", "to_km"))
        places.setdefault(entry["limit"], []).append("-".join(ends))
    rows: list[tuple[str, ...]] = [
        (
            limit_label(name),
            ", ".join(kms[:_MOST_PLACES]) + f" and {len(kms) - _MOST_PLACES} more" * (len(kms) > _MOST_PLACES),
        )
        for name, kms in places.items()
    ]
    return Section("What binds", ("Limit", "km"), rows, words=(0, 1))


def worth(summary: Summary) -> Section:
    """To first order, from the optimizer's duals."""
    parts = summary.get("minutes_per_percent") or {}
    rows: list[tuple[str, ...]] = [(f"1% more {_PARTS[part]}", _signed(minutes)) for part, minutes in parts.items()]
    rows += [
        (f"100 Wh more on day {day['day']}", _signed(-day["minutes_per_100wh"]))
        for day in summary["days"]
        if day.get("minutes_per_100wh") is not None
    ]
    return Section("What it is worth", ("Change", "Race minutes"), rows)


def _signed(minutes: float) -> str:
    return f"{round(minutes, 1) + 0.0:+.1f}"
