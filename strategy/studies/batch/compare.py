"""Comparing the rows of a batch: with each other, and with the rows of the run before."""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from strategy.rules.score import SCORINGS, Distance, ElapsedTime, Scoring
from strategy.studies.outcome import Outcome, Row
from strategy.units import KM, METRIC, Measure

# Smaller changes than these are not reported.
NOTABLE_MIN = 0.5
NOTABLE_KM = 0.05
_NOTABLE_CAMP_KM = 1.0


def name_job(row: Row, labels: Sequence[str]) -> str:
    """Name a job by what was varied, such as `car.crr = 0.005, Less sun`."""
    given = [label for label in labels if row.get(label) is not None]
    return ", ".join(row[label] if label == "scenario" else f"{label} = {row[label]}" for label in given) or "The plan"


def is_swept_case(row: Row) -> bool:
    """Whether the row is a swept case itself, and not that case in a scenario or a seeded weather."""
    return row.get("scenario") is None and row.get("seed") is None


def find_scoring(rows: Sequence[Row]) -> Scoring:
    """Return how the rows are ranked. If a sweep mixes kinds of race, one that is won on distance decides."""
    names = dict.fromkeys(row["scoring"] for row in rows if row.get("scoring"))
    if names:
        return max((SCORINGS[name] for name in names), key=lambda scoring: scoring.is_by_distance)
    # Releases 1 and 2 did not store it. They ranked by distance when a race had loops.
    return Distance() if any(row.get("loops") is not None for row in rows) else ElapsedTime()


def add_ranks(rows: Sequence[Row]) -> None:
    """Give each row its `rank` among the swept cases with the same scenario and seed. Equal scores share a rank."""
    groups = defaultdict(list)
    for row in rows:
        row["rank"] = None
        if row["score"]:
            groups[row.get("scenario"), row.get("seed")].append(row)
    for group in groups.values():
        ranks: dict[tuple[float, ...], int] = {}
        for place, row in enumerate(sorted(group, key=lambda row: row["score"]["order"], reverse=True), 1):
            row["rank"] = ranks.setdefault(tuple(row["score"]["order"]), place)


def read_last_rows(folder: Path, batch: str) -> list[Row] | None:
    """Read the rows that this batch last wrote to `folder`. Return None if there are none."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return list(summary["rows"]) if summary["batch"] == batch else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def say_changes(
    before: Sequence[Row], after: Sequence[Row], labels: Sequence[str], measure: Measure = METRIC
) -> list[str]:
    """Return a sentence for each job whose answer has changed between two runs."""
    old_rows = {name_job(row, labels): row for row in before}
    scoring = find_scoring(after)
    sentences = []
    for row in after:
        name = name_job(row, labels)
        changes = _list_changes(old_rows[name], row, scoring, measure) if name in old_rows else []
        if changes:
            sentences.append(f"{name}: {'; '.join(changes)}.")
    return sentences


def _list_changes(old: Row, new: Row, scoring: Scoring, measure: Measure) -> list[str]:
    def have_both(key: str) -> bool:
        return old.get(key) is not None and new.get(key) is not None

    changes = []
    for key, subject in (("status", ""), ("keep_status", "keeping the plan ")):
        if have_both(key) and new[key] != old[key]:
            changes.append(f"{subject}is now {new[key]}, not {old[key]}")

    if "score" not in old:  # An older release's score is estimated, so the new one must be estimated in the same way.
        new = new | {"score": None}
    was = Outcome.from_row(old)
    now = Outcome.from_row(new)
    change = now.measure_change(was, scoring) or 0.0
    if scoring.is_by_distance and abs(change) >= NOTABLE_KM:
        changes.append(f"drives {measure.length(abs(change) * KM, 1)} {'more' if change > 0 else 'less'}")
    if not scoring.is_by_distance and abs(change) >= NOTABLE_MIN:
        event = "finishes" if now.is_complete else "reaches its last control stop"
        changes.append(f"{event} {abs(change):.0f} min {'later' if change > 0 else 'earlier'}")
    if have_both("stops_completed") and now.stops_completed != was.stops_completed:
        changes.append(f"control stops completed: {now.stops_completed}, not {was.stops_completed}")

    if have_both("first_camp_km") and abs(new["first_camp_km"] - old["first_camp_km"]) >= _NOTABLE_CAMP_KM:
        old_place = measure.from_km(old["first_camp_km"])
        changes.append(f"camps first at {measure.at(new['first_camp_km'] * KM)}, not {old_place:.0f}")
    return changes
