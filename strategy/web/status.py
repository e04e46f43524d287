"""What is sent to the page several times a second."""

from dataclasses import dataclass, replace

from strategy.live.views.alerts import Alert
from strategy.report.live.board import Board, build_board, format_age
from strategy.web.rehearsal_source import RehearsalSource
from strategy.web.worker import LiveWorker


@dataclass(frozen=True)
class Status:
    """`number` changes whenever the charts may have. `pace` is a rehearsal's, while it runs."""

    number: int
    case: str
    source: str
    age: str
    is_stale: bool
    is_over: bool
    pace: float | None
    last_row_s: float | None
    board: Board


def build_status(worker: LiveWorker) -> Status:
    latest, supply = worker.latest, worker.supply
    view, rehearsing = latest.view, supply if isinstance(supply, RehearsalSource) else None
    if (
        rehearsing
        and rehearsing.rehearsal.is_over
        and not rehearsing.rehearsal.is_finished
        and view.activity != "finished"
    ):
        view = replace(view, activity="out of days")  # No row comes after the last close to say so.
    is_over = view.activity in ("finished", "out of days")
    # A rehearsal's clock stops with its rows.
    age_s, is_heard = (0.0, True) if rehearsing else (worker.age_s, worker.is_heard)
    shown = build_board(view, is_heard)
    problems = [worker.problem] if worker.problem else []
    if supply and supply.problem:
        problems.append(f"{supply.problem} Trying again.")
    elif supply and not is_heard and not is_over:
        silence = "No row has come yet" if age_s is None else f"The last row is {format_age(age_s)} old"
        problems.append(f"{silence}. If the car is under way, type in where it is.")
    return Status(
        number=latest.number,
        case=worker.case.name,
        source=supply.name if supply else "By hand",
        age=format_age(age_s),
        is_stale=supply is not None and not is_heard,
        is_over=is_over,
        pace=rehearsing.pace if rehearsing and not is_over else None,
        last_row_s=view.last_row.timestamp() if view.last_row else None,
        board=replace(shown, alerts=[*(Alert("feed", "danger", text) for text in problems), *shown.alerts]),
    )
