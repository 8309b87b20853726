"""The other pages: early warning, power quality, the fleet, and logging in."""

import time
from collections import Counter

from starlette.responses import RedirectResponse, Response

from locator.console import queries
from locator.console.access import SESSION_COOKIE
from locator.console.filters import clock
from locator.console.fleet import rollouts, versions_in_use
from locator.console.logins import SESSION_S, TooManyAttemptsError
from locator.console.rendering import render, render_bare
from locator.console.routes import RequestContext, Routes
from locator.plotting.quality import itic_chart, trend_charts
from waveform.protocol.findings import VoltageEvent
from waveform.timebase import to_ns

routes = Routes()

_MOST_GATEWAYS = 200  # rows on the fleet page; those that need attention come first
_MOST_STROKES = 60  # on a suspect's timeline, where more would run together


@routes.on("GET", "/suspects")
def suspects_page(context: RequestContext, query: queries.SuspectQuery) -> Response:
    suspects = context.service.suspects(query)
    return render(
        context,
        "suspects.html",
        query=query,
        suspects=suspects,
        strokes=[_strokes(cluster.onsets_ns) for cluster in suspects.clusters],
        is_cut_short=suspects.since_ns > time.time_ns() - to_ns(query.days * 86_400),
        feeders=context.service.feeder_names(),
    )


@routes.on("GET", "/quality")
def quality_page(context: RequestContext, query: queries.QualityQuery) -> Response:
    found = context.service.findings("voltage_event", query)
    events = [(s.gateway, event) for s in found if isinstance(event := s.as_known, VoltageEvent)]
    points = [
        (event.duration_s, event.magnitude_pu, f"{' / '.join(gateway)}, {clock(event.time_ns)}")
        for gateway, event in events
        if event.duration_s is not None
    ]
    return render(
        context,
        "quality.html",
        query=query,
        events=events,
        itic=itic_chart(points),
        alarms=context.service.alarms(query),
        feeders=context.service.feeder_names(),
    )


@routes.on("GET", "/trends")
def trends_page(context: RequestContext, query: queries.QualityQuery) -> Response:
    """Without a choice, the first feeder's first sensor."""
    feeders, charts, sensors, sensor = context.service.feeder_names(), [], [], None
    days = query.days if "days" in context.request.query_params else 1
    if feeder := query.feeder or next(iter(feeders), None):
        sensors = [sensor.id for sensor in context.service.feeder(feeder).sensors]
        if sensor := query.sensor if query.sensor in sensors else next(iter(sensors), None):
            charts = trend_charts(context.service.trend(queries.TrendQuery(feeder, sensor, days)))
    choices = {"feeders": feeders, "feeder": feeder, "sensors": sensors, "sensor": sensor}
    return render(context, "trends.html", days=days, charts=charts, **choices)


@routes.on("GET", "/fleet")
def fleet_page(context: RequestContext, query: queries.FeederQuery) -> Response:
    gateways = sorted(context.service.gateways(query.feeder), key=lambda g: not g.needs_attention)
    online = [g.heartbeat for g in gateways if g.link == "online" and g.heartbeat]
    return render(
        context,
        "fleet.html",
        query=query,
        gateways=gateways,
        most=_MOST_GATEWAYS,
        links=Counter(gateway.link for gateway in gateways),
        locked=sum(beat.clock.state == "locked" for beat in online),
        backlog=sum(gateway.heartbeat.backlog for gateway in gateways if gateway.heartbeat),
        rollouts=rollouts(gateways),
        versions=versions_in_use(gateways),
        feeders=context.service.feeder_names(),
    )


@routes.on("GET", "/login", public=True)
def login_page(context: RequestContext, query: queries.LoginQuery) -> Response:
    return _login_page(context, query.next)


@routes.on("POST", "/login", public=True)
def log_in(context: RequestContext, form: queries.LoginForm) -> Response:
    request = context.request
    address = request.client.host if request.client else ""
    try:
        secret = context.service.logins.log_in(form.name, form.password, address)
    except TooManyAttemptsError as error:
        return _login_page(context, form.next, 429, str(error), form.name)
    if secret is None:
        return _login_page(context, form.next, 403, "The name or the password is wrong.", form.name)
    response = RedirectResponse(form.next, 303)
    # Behind a proxy, only the browser knows that it spoke HTTPS.
    is_https = request.headers.get("origin", request.scope["scheme"]).startswith("https")
    response.set_cookie(SESSION_COOKIE, secret, SESSION_S, secure=is_https, httponly=True)
    return response


@routes.on("POST", "/logout", public=True)
def log_out(context: RequestContext) -> Response:
    context.service.logins.log_out(context.request.cookies.get(SESSION_COOKIE, ""))
    response = RedirectResponse("/login", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


def _login_page(
    context: RequestContext, wanted: str, status: int = 200, cause: str = "", name: str = ""
) -> Response:
    has_operators = bool(context.service.logins.everyone())
    return render_bare(
        "login.html", status, next=wanted, cause=cause, name=name, has_operators=has_operators
    )


def _strokes(onsets_ns: list[int]) -> list[int]:
    """Where the latest faults fall between the first of them and now, in percent."""
    latest_ns = onsets_ns[-_MOST_STROKES:]
    observed_ns = max(time.time_ns(), latest_ns[-1] + 1) - latest_ns[0]
    return sorted({100 * (onset_ns - latest_ns[0]) // observed_ns for onset_ns in latest_ns})
