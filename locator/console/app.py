"""The ASGI app: it checks access, calls the route's handler, and replies with a page or JSON."""

import logging
from collections.abc import Awaitable, Callable
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

import msgspec
from starlette import routing
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import RedirectResponse, Response

from locator.config import ConsoleConfig
from locator.console import api, event_pages, pages
from locator.console.access import SECURITY_HEADERS, AccessControl
from locator.console.openapi import describe_api
from locator.console.queries import parse, refusal
from locator.console.rendering import render_problem, with_etag
from locator.console.resources import Problem
from locator.console.routes import RequestContext, Route
from locator.console.service import ConsoleService
from locator.plotting.svg import THEME
from locator.storage.database import StorageError
from locator.storage.store import Store

_log = logging.getLogger(__name__)

_MAX_BODY_BYTES = 32_768  # holds a label with the longest note, even when it is percent-encoded
_STATIC = (THEME, *Path(__file__).with_name("static").iterdir())
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def make_app(config: ConsoleConfig, store: Store) -> Starlette:
    service = ConsoleService(store)
    access = AccessControl(config, service.logins)
    description = msgspec.json.encode(describe_api(api.routes))
    routes = [
        *api.routes,
        *event_pages.routes,
        *pages.routes,
        _constant("/api/openapi.json", description, "application/json"),
        *(_constant(f"/static/{p.name}", p.read_bytes(), _MEDIA_TYPES[p.suffix]) for p in _STATIC),
    ]
    return Starlette(
        routes=[
            routing.Route(r.path, _endpoint(r, access, service), methods=[r.method]) for r in routes
        ],
        middleware=[Middleware(GZipMiddleware, compresslevel=3)],
        exception_handlers=dict.fromkeys([HTTPException, StorageError, Exception], _refuse),
    )


def _constant(path: str, content: bytes, media_type: str) -> Route:
    def send(context: RequestContext) -> Response:
        return with_etag(context.request, content, media_type)

    return Route("GET", path, send, public=True)


def _endpoint(
    route: Route, access: AccessControl, service: ConsoleService
) -> Callable[[Request], Awaitable[Response]]:
    def answer(request: Request, body: bytes) -> Response:
        operator = None if route.public else access.operator(request)
        if route.changes and operator and operator.read_only:
            raise HTTPException(403, "Your login may look, but not change anything.")
        reply = route.handler(
            RequestContext(request, service, operator), **_arguments(route, request, body)
        )
        return _with_headers(reply if isinstance(reply, Response) else _json(reply))

    async def endpoint(request: Request) -> Response:
        access.require_known_host(request)
        access.require_same_origin(request)
        return await run_in_threadpool(answer, request, await _body(request))

    return endpoint


async def _body(request: Request) -> bytes:
    body = b""
    try:
        async for piece in request.stream():
            body += piece
            if len(body) > _MAX_BODY_BYTES:
                raise HTTPException(413, f"A request may hold {_MAX_BODY_BYTES:,} bytes.")
    except ClientDisconnect as error:
        raise HTTPException(400, "The request was cut short.") from error
    return body


def _arguments(route: Route, request: Request, body: bytes) -> dict[str, object]:
    arguments = {}
    if shape := route.types.get("query"):
        arguments["query"] = parse(dict(request.query_params), shape)
    if shape := route.types.get("form"):
        arguments["form"] = parse(dict(parse_qsl(body.decode(errors="replace"))), shape)
    if shape := route.types.get("body"):
        try:
            arguments["body"] = msgspec.json.decode(body, type=shape)
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            raise refusal(error) from error
    return arguments


def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, StorageError):
        _log.warning("the console cannot answer: %s", error)
        error = HTTPException(503, "The database cannot be used just now.")
    elif not isinstance(error, HTTPException):  # the server logs it
        error = HTTPException(500, "Something went wrong. The locator's log has the cause.")
    path, query = request.scope["path"], request.scope["query_string"].decode("latin-1")
    if path.startswith("/api/"):
        response = _json(Problem(error.detail), error.status_code)
    elif error.status_code == 401:
        wanted = f"{path}?{query}".rstrip("?") if request.method == "GET" else "/"
        response = RedirectResponse(f"/login?{urlencode({'next': wanted})}", 303)
    else:
        response = render_problem(error.status_code, error.detail)
    response.headers.update(error.headers or {})
    return _with_headers(response)


def _json(reply: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(reply), status, media_type="application/json")


def _with_headers(response: Response) -> Response:
    response.headers.update(SECURITY_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response
