"""Templates to responses. Every value that a template writes is escaped."""

import hashlib
from http import HTTPStatus
from typing import get_args
from urllib.parse import urlencode

import jinja2
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from locator.console.filters import FILTERS
from locator.console.routes import RequestContext
from locator.console.summary import what_of, where_of
from locator.location import description
from locator.plotting.svg import to_svg
from waveform.events import CATEGORIES, EVENT_KINDS, FaultOutcome, is_fault


def link(path: str, **parameters: object) -> str:
    """Parameters that are None or empty are left out."""
    query = urlencode(
        {name: value for name, value in parameters.items() if value not in (None, "")}
    )
    return f"{path}?{query}" if query else path


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("locator.console"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {**FILTERS, "svg": to_svg}
_TEMPLATES.globals |= {
    "KINDS": EVENT_KINDS,
    "CATEGORIES": CATEGORIES,
    "OUTCOMES": get_args(FaultOutcome),
    "is_fault": is_fault,
    "what_of": what_of,
    "where_of": where_of,
    "link": link,
    "zip": zip,
    "describe_candidates": description.describe_candidates,
    "describe_certainty": description.describe_certainty,
    "describe_support": description.describe_support,
    "describe_nearby": description.describe_nearby,
    "describe_place": description.describe_place,
    "describe_ringing": description.describe_ringing,
    "describe_size": description.describe_size,
    "metres_in": description.metres_in,
    "category_of": description.category_of,
    "certainty": description.certainty,
    "describe_step": description.describe_step,
    "describe_what": description.describe_what,
    "place_details": description.place_details,
}


def render(
    context: RequestContext, template: str, status: int = 200, /, **values: object
) -> Response:
    """A page with the navigation."""
    html = _TEMPLATES.get_template(template).render(
        operator=context.operator,
        active_alarms=context.service.count_active_alarms(),
        open_conductors=context.service.open_conductors(),
        offline=context.service.count_offline(),
        **values,
    )
    if status != 200:
        return HTMLResponse(html, status)
    return with_etag(context.request, html.encode(), "text/html")


def render_bare(template: str, status: int = 200, **values: object) -> Response:
    """A page that shows nothing from the database."""
    return HTMLResponse(_TEMPLATES.get_template(template).render(**values), status)


def render_problem(status: int, cause: str) -> Response:
    title = HTTPStatus(status).phrase
    cause = "There is nothing at this address." if cause == title else cause
    return render_bare("problem.html", status, title=title.capitalize(), cause=cause)


def with_etag(request: Request, content: bytes, media_type: str) -> Response:
    """Pages poll every few seconds, so unchanged content is answered with 304."""
    tag = f'W/"{hashlib.sha256(content).hexdigest()[:24]}"'
    headers = {"ETag": tag, "Cache-Control": "private, no-cache"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    return Response(content, media_type=media_type, headers=headers)
