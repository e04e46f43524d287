"""The race page's routes: the charts, the debrief, and the forms."""

import asyncio
import json
import re
import time
from concurrent.futures import Future
from typing import TypeVar

import numpy as np
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from strategy.errors import InputError
from strategy.files.text import provide_files
from strategy.live.live import Live
from strategy.live.notes import ByHand, NewForecast, Note, read_note
from strategy.live.tracking.tracker import is_near_the_race
from strategy.race.result import Result
from strategy.report.card.page import render_card_page
from strategy.report.live.board import say_tried_speed
from strategy.report.live.charts import draw_live_charts
from strategy.report.live.debrief import render_debrief_page
from strategy.units import DAY, HOUR, MINUTE
from strategy.web.base_page import LOOK_S, BasePage, read_fields
from strategy.web.rehearsal_source import RehearsalSource, check_pace
from strategy.web.status import Status, build_status, name_situation
from strategy.web.worker import LiveWorker

T = TypeVar("T")

_TRIAL_LASTS_S = 10 * MINUTE  # of the race. By then the car is too far from where the speed was tried.
_CARD_SHARED_S = 20.0  # A card takes seconds, in which the race cannot be planned again.
_LONGEST_WAIT_S = 30.0
_LONGEST_NAME = 80


class Page(BasePage[LiveWorker]):
    def _build_status(self) -> Status:
        return build_status(self._worker)

    def _list_routes(self) -> list[Route]:
        return [
            Route("/charts", self.charts),
            Route("/debrief", self.debrief),
            Route("/card", self.card),
            Route("/notes", self.tell, methods=["POST"]),
            Route("/notes/{id:int}", self.undo, methods=["DELETE"]),
            Route("/notes/{id:int}/redo", self.redo, methods=["POST"]),
            Route("/forecast", self.forecast, methods=["POST"]),
            Route("/try", self.try_speed, methods=["POST"]),
            Route("/pace", self.pace, methods=["POST"]),
        ]

    async def charts(self, request: Request) -> Response:
        whole_race = request.query_params.get("span") == "race"
        latest = self._worker.latest

        def draw() -> str:
            return json.dumps({"number": latest.number, "figures": draw_live_charts(latest.view, whole_race)})

        text = await self._make_or_share(f"charts {whole_race}", lambda: asyncio.to_thread(draw))
        return Response(text, media_type="application/json")

    async def debrief(self, _: Request) -> Response:
        async def render() -> str:
            found = await asyncio.wrap_future(self._worker.ask(Live.debrief))
            source = self._worker.source
            rehearsal = source.rehearsal if isinstance(source, RehearsalSource) else None
            return await asyncio.to_thread(render_debrief_page, self._worker.case.name, found, (), rehearsal)

        return HTMLResponse(await self._make_or_share("debrief", render))

    async def card(self, request: Request) -> Response:
        """Serve the pace card from here on, or the sheet for one `day`."""
        view = self._worker.latest.view
        given = request.query_params.get("day")
        days = {str(day): day for day in range(1, self._worker.case.calendar.days + 1)}
        if given is not None and given not in days:
            raise InputError("no_such_card_day", "Give a day of the race, from 1 to {days}.", days=len(days))

        async def render() -> str:
            planning = await asyncio.wrap_future(self._worker.ask(Live.start_card))
            result = await asyncio.wrap_future(planning)
            return await asyncio.to_thread(_render_card, result, days.get(given or ""))

        return HTMLResponse(await self._make_or_share(f"card {given} {name_situation(view)}", render, _CARD_SHARED_S))

    async def tell(self, request: Request) -> Response:
        note = self._date_by_the_laptop(read_note(await read_fields(request)))
        if isinstance(note, NewForecast):  # By a path, a phone could have any file of the laptop's read.
            raise InputError("forecast_needs_a_file", "Send a forecast as a file.")
        note_id = await self._wait_for_plan(self._worker.tell(note))
        text = next((line.text for line in self._worker.latest.view.notes if line.id == note_id), "")
        return JSONResponse({"id": note_id, "text": text})

    async def undo(self, request: Request) -> Response:
        await self._wait_for_plan(self._worker.ask(lambda live: live.undo(request.path_params["id"])))
        return JSONResponse({})

    async def redo(self, request: Request) -> Response:
        await self._wait_for_plan(self._worker.ask(lambda live: live.redo(request.path_params["id"])))
        return JSONResponse({})

    async def forecast(self, request: Request) -> Response:
        name = re.sub(r"^\.|[^\w. -]", "_", request.query_params.get("name", "")[-_LONGEST_NAME:]) or "forecast"
        data = await request.body()

        def tell_forecast(live: Live) -> int:
            with provide_files({name: data}):
                return live.forecast(name)

        return JSONResponse({"id": await self._wait_for_plan(self._worker.ask(tell_forecast))})

    async def try_speed(self, request: Request) -> Response:
        speed_kmh = (await read_fields(request)).get("speed_kmh")
        if not isinstance(speed_kmh, int | float):
            raise InputError("speed_not_given", "Give the speed to try, in km/h.")
        trial = await asyncio.wrap_future(self._worker.ask(lambda live: live.start_speed_trial(speed_kmh)))
        tried = await asyncio.wrap_future(trial)
        view = self._worker.latest.view
        lasts = {"situation": name_situation(view), "until_s": view.now.time.timestamp() + _TRIAL_LASTS_S}
        return JSONResponse({"lines": say_tried_speed(tried, view), **lasts})

    async def pace(self, request: Request) -> Response:
        if not isinstance(self._worker.source, RehearsalSource):
            raise InputError("not_a_rehearsal", "Only a rehearsal has a pace.")
        self._worker.source.pace = check_pace((await read_fields(request)).get("pace"))
        return JSONResponse({})

    async def _wait_for_plan(self, change: Future[T]) -> T:
        """Return the result of a change to the notes, once the call allows for it."""
        result = await asyncio.wrap_future(change)
        give_up_at = time.monotonic() + _LONGEST_WAIT_S
        while self._worker.latest.view.is_planning and time.monotonic() < give_up_at:
            await asyncio.sleep(LOOK_S)
        return result

    def _date_by_the_laptop(self, note: Note) -> Note:
        """Give a position's time, such as 09:40, the laptop's day. With no rows, the race's clock may be far behind."""
        case = self._worker.case
        now_s = time.time()
        is_real = is_near_the_race(case, np.array(now_s)) and not isinstance(self._worker.source, RehearsalSource)
        if not (isinstance(note, ByHand) and note.time and is_real):
            return note
        return note.model_copy(update={"time": case.calendar.add_day(note.time, now_s + HOUR - DAY)})


def _render_card(result: Result, day: int | None) -> str:
    card = result.card_replay
    if card is None:
        raise InputError("no_live_card", "There is no card, since no whole speeds are legal. Follow the page's calls.")
    if day and not any(start.day == day for start in card.of_kind("start")):
        raise InputError("no_card_that_day", "The plan from here does not drive on day {day}.", day=day)
    return render_card_page(result, day=day)
