"""The test drive's page: its status, its charts, and its Finish button."""

import asyncio
import json
from dataclasses import dataclass

from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from strategy.errors import InputError
from strategy.live.views.alerts import Alert
from strategy.messages import Message, Wording, add_context
from strategy.report.common.sections import Summary
from strategy.report.live.drive import render_drive_page, summarize_drive
from strategy.report.live.drive_board import DriveBoard, build_drive_board
from strategy.report.live.drive_charts import draw_drive_charts
from strategy.report.live.formats import format_age
from strategy.web.base_page import STATIC, BasePage, read_fields
from strategy.web.drive_worker import DriveWorker, MadeUpSource
from strategy.web.rehearsal_source import check_pace
from strategy.web.status import PageStatus


@dataclass(frozen=True)
class DriveStatus(PageStatus):
    """The test drive's page, less its charts."""

    board: DriveBoard
    rows: int
    is_finishing: bool
    is_test_drive: bool = True


class _FlagWording(Wording):
    """The page has no forms, so an argument is a flag of the command."""

    def name_argument(self, name: str) -> str:
        return f"--{name}"


class DrivePage(BasePage[DriveWorker]):
    def _list_routes(self) -> list[Route]:
        return [
            Route("/", self.page),
            Route("/index.html", self.page),
            Route("/charts", self.charts),
            Route("/debrief", self.debrief),
            Route("/pace", self.pace, methods=["POST"]),
            Route("/finish", self.finish, methods=["POST"]),
        ]

    async def page(self, _: Request) -> Response:
        return FileResponse(STATIC / "drive.html", headers={"cache-control": "no-store"})

    async def charts(self, _: Request) -> Response:
        latest = self._worker.latest

        def draw() -> str:
            figures = [chart.figure for chart in draw_drive_charts(latest.view, self._worker.case)]
            return json.dumps({"number": latest.number, "figures": figures})

        text = await self._make_or_share(f"charts {self._worker.ending.done()}", lambda: asyncio.to_thread(draw))
        return Response(text, media_type="application/json")

    async def debrief(self, _: Request) -> Response:
        def render() -> str:
            return render_drive_page(self._summarize(), self._worker.latest.view, self._worker.case)

        return HTMLResponse(await self._make_or_share("debrief", lambda: asyncio.to_thread(render)))

    async def pace(self, request: Request) -> Response:
        if not isinstance(self._worker.source, MadeUpSource):
            raise InputError("not_a_rehearsal", "Only a rehearsal has a pace.")
        self._worker.source.pace = check_pace((await read_fields(request)).get("pace"))
        return JSONResponse({})

    async def finish(self, _: Request) -> Response:
        """Finish the drive, and answer with its summary once its files are written."""
        self._worker.is_watched = True
        self._worker.finish()
        return JSONResponse(await asyncio.shield(asyncio.wrap_future(self._worker.ending)))

    def _summarize(self) -> Summary:
        worker = self._worker
        if worker.ending.done():
            return worker.ending.result()
        return _FlagWording().export(summarize_drive(worker.name, worker.latest.view, worker.case.measure))

    def _build_status(self) -> DriveStatus:
        worker = self._worker
        worker.is_watched = True
        source = worker.source
        latest = worker.latest
        is_over = worker.ending.done()
        is_heard = worker.is_heard or is_over or isinstance(source, MadeUpSource)
        problems = worker.problems
        if source.problem:
            problems.append(add_context(source.problem, "{problem} Trying again."))
        elif not is_heard:
            silence = (
                "No row has come yet" if worker.age_s is None else f"The last row is {format_age(worker.age_s)} old"
            )
            problems.append(Message("drive_is_silent", "{silence}. Check that the car is sending.", silence=silence))
        alerts = [Alert("feed", "danger", problem) for problem in problems]
        alerts += [Alert("feed", "warning", warning) for warning in source.warnings]
        summary = self._summarize()
        return DriveStatus(
            number=latest.number,
            case=worker.name,
            source=source.name,
            age=format_age(None if is_over else worker.age_s),
            is_stale=not is_heard,
            is_over=is_over,
            pace=source.pace if isinstance(source, MadeUpSource) and not is_over else None,
            board=build_drive_board(summary, latest.view, alerts, is_heard, worker.case.measure, _FlagWording()),
            rows=latest.view.rows,
            is_finishing=worker.is_finishing,
        )
