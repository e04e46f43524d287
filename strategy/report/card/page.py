"""The pace card as a page to print."""

from datetime import UTC, datetime
from functools import partial

from strategy.messages import message_of
from strategy.optimize.card.correction import OFF_BY
from strategy.race.card import card_measure
from strategy.race.findings import find_warnings
from strategy.race.replay import Replay
from strategy.race.result import Result
from strategy.report.card import days
from strategy.report.common.page import load_templates
from strategy.report.race import sentences
from strategy.report.race.go_no_go import HOW_TO_READ
from strategy.units import KMH


def render_card_page(result: Result, made: datetime | None = None, day: int | None = None) -> str:
    """Fill in `templates/card.html`, for every day or for one `day`. It says when it was `made`, by default now."""
    card = result.card_replay
    assert card is not None
    summary = result.figures
    looping = summary.looping
    measure = card_measure(card.course.case)
    sheets = days.build_days(card, looping.loops, looping.go_no_go) if looping else days.build_days(card)
    shown = [sheet for sheet in sheets if day in (None, sheet.number)]
    template = load_templates().get_template("card.html")
    return template.render(
        case=summary.case,
        measure=measure,
        is_on_a_track=card.course.case.is_on_a_track,
        origin=days.say_origin(card, made or datetime.now(UTC)),
        fewer_loops=sentences.say_what_card_gives_up(summary, result.measure),
        too_slow=_say_too_slow(card),
        why_it_ends=sentences.say_end_of_card(summary) if shown[-1:] == sheets[-1:] else "",
        days=shown,
        how_to_choose=HOW_TO_READ,
        off_by=f"{OFF_BY:.0%}",
        how_to_correct=partial(days.say_how_to_correct, measure=measure),
    )


def _say_too_slow(card: Replay) -> str:
    """Tell the driver if the card's own speeds are under the speed that the race expects. Otherwise say nothing."""
    if not any(message_of(warning).code == "under_min_cruise" for warning in find_warnings(card)):
        return ""
    case = card.course.case
    least = case.measure.pace((case.spec.race.min_cruise_kmh or 0.0) * KMH)
    return (
        f"This card drives under {least} on the open road. A team that cannot hold {least} can be put out of the race."
    )
