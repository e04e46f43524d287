"""What is sent to the page several times a second."""

from dataclasses import dataclass, replace

from strategy.live.views.alerts import Alert
from strategy.live.views.view import View
from strategy.messages import Message, add_context
from strategy.report.live.board import Board, build_board
from strategy.report.live.formats import format_age
from strategy.web.feed_source import FeedSource
from strategy.web.forms import Form, list_forms
from strategy.web.rehearsal_source import RehearsalSource
from strategy.web.wording import PageWording
from strategy.web.worker import LiveWorker


@dataclass(frozen=True)
class PageStatus:
    """What every live page shows. `number` changes whenever its charts may have. Only a rehearsal has a `pace`."""

    number: int
    case: str
    source: str
    age: str
    is_stale: bool
    is_over: bool
    pace: float | None


@dataclass(frozen=True)
class Status(PageStatus):
    """The race's page, less its charts."""

    last_row_s: float | None
    board: Board
    forms: list[Form]
    situation: str
    time_s: float
    is_planning: bool


def build_status(worker: LiveWorker) -> Status:
    latest = worker.latest
    view = latest.view
    source = worker.source
    rehearsing = source if isinstance(source, RehearsalSource) else None
    has_run_out = rehearsing and rehearsing.rehearsal.is_over and not rehearsing.rehearsal.is_finished
    if has_run_out and view.activity != "finished":
        view = replace(view, activity="out of days")  # No row comes after the last close to say so.
    is_over = view.activity in ("finished", "out of days")
    age_s = rehearsing.age_s if rehearsing else worker.age_s
    is_heard = not age_s if rehearsing else worker.is_heard
    problems = [worker.problem] if worker.problem else []
    if source and source.problem:
        problems.append(add_context(source.problem, "{problem} Trying again."))
    elif source and not is_heard and not is_over:
        silence = "No row has come yet" if age_s is None else f"The last row is {format_age(age_s)} old"
        text = "{silence}. If the car is under way, type in where it is."
        problems.append(Message("feed_is_silent", text, silence=silence))
    alerts = [Alert("feed", "danger", problem) for problem in problems] + view.alerts
    if isinstance(source, FeedSource):
        alerts += [Alert("feed", "warning", warning) for warning in source.warnings]
    if rehearsing:
        amended_s = max((note.time.timestamp() for note in view.notes if note.kind == "amendment"), default=0.0)
        alerts += [Alert("note", "warning", news) for news in rehearsing.list_announcements(amended_s)]
    view = replace(view, alerts=alerts)
    return Status(
        number=latest.number,
        case=worker.case.name,
        source=source.name if source else "By hand",
        age=format_age(age_s),
        is_stale=source is not None and not is_heard,
        is_over=is_over,
        pace=rehearsing.pace if rehearsing and not is_over else None,
        last_row_s=view.last_row.timestamp() if view.last_row else None,
        board=build_board(view, is_heard, PageWording(worker.case.measure)),
        forms=list_forms(worker.case),
        situation=name_situation(view),
        time_s=view.now.time.timestamp(),
        is_planning=view.is_planning,
    )


def name_situation(view: View) -> str:
    """Return a text that changes with the notes and with the next stop. A tried speed's answer lasts no longer."""
    return f"{[note.id for note in view.notes]} {view.next_stop and view.next_stop.stop_id}"
