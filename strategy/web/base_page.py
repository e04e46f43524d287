"""The routes that the race's page and the test drive's page share: the status, and the static files."""

import asyncio
import json
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import asdict
from http import HTTPStatus
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from strategy.errors import InputError, NoLegalPlan, Unavailable
from strategy.report.common.page import read_plotly_js
from strategy.web.drive_worker import DriveWorker
from strategy.web.guard import Access, Guard
from strategy.web.wording import PageWording
from strategy.web.worker import LiveWorker

Worker = TypeVar("Worker", LiveWorker, DriveWorker)

STATIC = Path(__file__).parent / "static"
LOOK_S = 0.05
_HEARTBEAT_S = 0.5  # A status is made again this often without news, since the data's age changes.
_SHARED_S = 2.0  # However many phones ask, charts and the debrief are made no more often than this.
_MOST_DIGITS = 15


class _SharedStatus(NamedTuple):
    """A status as JSON, with what it was made from and the `time.monotonic` at which it was made."""

    made_from: tuple[object, ...]
    made_at: float
    text: str


class _CheckedFiles(StaticFiles):
    """Static files that a browser must check before it uses its copy. Both pages are served at one address."""

    def file_response(self, *arguments: Any, **keys: Any) -> Response:
        response = super().file_response(*arguments, **keys)
        response.headers["cache-control"] = "no-cache"
        return response


class BasePage(ABC, Generic[Worker]):
    """Serves what a worker has last published."""

    def __init__(self, worker: Worker, access: Access) -> None:
        self._worker: Worker = worker
        self._access = access
        self._answers: dict[str, tuple[int, float, asyncio.Future[str]]] = {}
        self._status = _SharedStatus((), 0.0, "")

    @abstractmethod
    def _build_status(self) -> Any:
        """Return the status, as a dataclass."""

    @abstractmethod
    def _list_routes(self) -> list[Route]:
        """List the routes that only this page has."""

    def app(self) -> Starlette:
        routes = [
            Route("/status", self.status),
            Route("/events", self.events),
            Route("/access", self.access),
            Route("/plotly.js", self.plotly),
            *self._list_routes(),
            Mount("/", _CheckedFiles(directory=STATIC, html=True)),
        ]
        refusals = dict.fromkeys((InputError, NoLegalPlan, Unavailable), self._refuse)
        return Starlette(routes=routes, middleware=[Middleware(Guard, self._access)], exception_handlers=refusals)

    def _refuse(self, _: Request, error: Exception) -> Response:
        code = HTTPStatus.BAD_REQUEST if isinstance(error, InputError) else HTTPStatus.SERVICE_UNAVAILABLE
        return PlainTextResponse(PageWording(self._worker.case.measure).say(error), code)

    async def status(self, _: Request) -> Response:
        return Response(self._share_status().text, media_type="application/json", headers={"cache-control": "no-store"})

    async def events(self, _: Request) -> Response:
        """Stream the statuses to a program. The page does not use this, since each tab would hold a connection."""
        return StreamingResponse(self._stream_statuses(), media_type="text/event-stream")

    async def access(self, request: Request) -> Response:
        return JSONResponse({"may_change": self._access.may_change(request)})

    async def plotly(self, _: Request) -> Response:
        return Response(read_plotly_js(), media_type="text/javascript", headers={"cache-control": "max-age=86400"})

    async def _stream_statuses(self) -> AsyncIterator[str]:
        """Yield a status as a server-sent event whenever there is news. Each is complete, so none need be resent."""
        sent = None
        while not self._worker.is_stopped:
            status = self._share_status()
            if status is not sent:
                sent = status
                yield f"data: {status.text}\n\n"
            await asyncio.sleep(LOOK_S)

    def _share_status(self) -> _SharedStatus:
        """Return the status. All requests share one, until there is news or it is a heartbeat old."""
        worker = self._worker
        made_from = (worker.latest.number, worker.is_heard, getattr(worker.source, "pace", None))
        if made_from != self._status.made_from or time.monotonic() - self._status.made_at > _HEARTBEAT_S:
            self._status = _SharedStatus(made_from, time.monotonic(), json.dumps(asdict(self._build_status())))
        return self._status

    async def _make_or_share(self, name: str, make: Callable[[], Awaitable[str]], shared_s: float = _SHARED_S) -> str:
        """Return what `make` gives. All requests share one answer, until it is both out of date and a little old."""
        number, made_at, answer = self._answers.get(name, (-1, 0.0, None))
        is_due = number != self._worker.latest.number and time.monotonic() - made_at > shared_s
        if answer is None or (answer.done() and is_due):
            answer = asyncio.ensure_future(make())
            self._answers[name] = (self._worker.latest.number, time.monotonic(), answer)
        return await asyncio.shield(answer)


async def read_fields(request: Request) -> dict[str, Any]:
    try:
        fields = json.loads(await request.body(), parse_int=_parse_integer)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise InputError("request_not_an_object", "The request must be a JSON object.")
    return fields


def _parse_integer(digits: str) -> float:
    """Read a whole number. A very long one is read as a float, since it would overflow one later."""
    return int(digits) if len(digits) <= _MOST_DIGITS else float(digits)
