"""The pace card as a page to print."""

from datetime import UTC, datetime
from functools import partial

from strategy.optimize.card.correction import OFF_BY
from strategy.race.card import card_measure
from strategy.race.result import Result
from strategy.report.card import days as card
from strategy.report.common.page import load_templates
from strategy.report.race import sentences as race


def render_card_page(result: Result, made: datetime | None = None) -> str:
    """It says when it was `made`, which is now unless given."""
    played, figures = result.card_replay, result.figures
    assert played is not None
    measure = card_measure(played.course.case)
    return (
        load_templates()
        .get_template("card.html")
        .render(
            case=figures.case,
            measure=measure,
            origin=card.say_origin(played, made or datetime.now(UTC)),
            fewer_loops=race.say_loops_left_out(figures),
            days=card.build_days(played, figures.looping.loops if figures.looping else ()),
            off_by=f"{OFF_BY:.0%}",
            how_to_correct=partial(card.say_how_to_correct, measure=measure),
        )
    )
