"""What one loop more or fewer would do, by the model, with every other count kept."""

from dataclasses import dataclass

from strategy.memory import no_collection
from strategy.optimize.iterate import Iterate
from strategy.optimize.loops.model import Loops, built
from strategy.optimize.loops.options import Opening, Option
from strategy.optimize.model.highs import HighsProblem, WarmStartedLp
from strategy.optimize.model.linearisation import MILLI
from strategy.optimize.model.timing import ranked_time_change
from strategy.optimize.model.variables import Model, extra
from strategy.race.laps import LapSampler

_TIME_FIRST = 100.0  # thousandths of the pack for a second: a loop lacks time only if no charge would make up for it


@dataclass(frozen=True)
class Margin:
    """One more lacks `late_s` even flat out, or else `short_soc`. One fewer `saves_s`. None if there is none."""

    late_s: float | None
    short_soc: float | None
    saves_s: float | None


def margins(iterate: Iterate, samples: LapSampler) -> dict[str, Margin]:
    """By the loop's name."""
    loops = Loops.around(iterate, samples)
    if not loops.options:
        return {}
    with no_collection():
        model = built(loops, iterate, [])
        questions = HighsProblem(model).warm_started_lp()
    return {
        option.name: Margin(
            *_one_more(questions, model, loops, opening, option), _one_fewer(questions, model, loops, option)
        )
        for opening in loops.openings
        for option in opening.options
    }


def _counts(model: Model, loops: Loops, changed: Option, by: int) -> list[tuple[object, float, float]]:
    """Bounds that fix every count, and whether the car goes on to loops at each site."""
    count = {one.name: one.allowed.count + by * (one is changed) for one in loops.options}
    goes = [sum(count[one.name] for one in opening.options) > opening.begun for opening in loops.openings]
    fixed = [
        *((model.count[name], value) for name, value in count.items()),
        *zip(model.goes.values(), goes, strict=True),
        *((adds, by > 0 and one is changed) for adds, one in zip(model.adds.values(), loops.options, strict=True)),
    ]
    return [(variable, value, value) for variable, value in fixed]


def _one_more(
    questions: WarmStartedLp, model: Model, loops: Loops, opening: Opening, option: Option
) -> tuple[float | None, float | None]:
    sooner, lacking = extra(model, loops.linear, opening.sooner), (model.under_floor, model.short_at_finish)
    free = (sooner, *lacking, *model.under_knee.values(), *model.off_target.values(), *model.under_preferred.values())
    bounds = [*_counts(model, loops, option, 1), *((variable, 0.0, float("inf")) for variable in free)]
    if questions.minimise(_TIME_FIRST * sooner + sum(lacking), bounds) is None:
        return None, None
    return questions.value(sooner), max(questions.value(slack) for slack in lacking) / MILLI


def _one_fewer(questions: WarmStartedLp, model: Model, loops: Loops, option: Option) -> float | None:
    if option.allowed.count == option.least:
        return None
    later_s = questions.minimise(ranked_time_change(model, loops.linear), _counts(model, loops, option, -1))
    return None if later_s is None else -later_s
