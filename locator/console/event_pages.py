"""The pages of events: the list, one event, and its waveforms."""

from typing import get_args

from starlette.exceptions import HTTPException
from starlette.responses import RedirectResponse, Response

from locator.console.places import Places
from locator.console.queries import MAX_NOTE, EventQuery, EventSelection, LabelForm, ZoomQuery
from locator.console.records import draw_record, unzip_record
from locator.console.rendering import render
from locator.console.routes import RequestContext, Routes
from locator.feeder.model import Feeder, Phases
from locator.location.description import place_name
from locator.plotting.chart import Chart
from locator.plotting.evidence import evidence_charts
from locator.plotting.feeder import feeder_map
from locator.storage.events import StoredEvent
from waveform.errors import InputError

routes = Routes()

_EARLIER_SHOWN = 6  # keeps the history short enough to stand beside the details
_MOST_SUGGESTED_PLACES = 1_000  # bounds the page's size; any other bus can still be typed


@routes.on("GET", "/")
def events_page(context: RequestContext, query: EventQuery) -> Response:
    page, given = context.service.events(query), context.request.query_params
    filters = {name: given.get(name, "") for name in EventSelection.__struct_fields__}
    is_whole_list = not (query.before or any(filters.values()))
    latest = page.events[0] if page.events and is_whole_list else None
    return render(
        context,
        "events.html",
        page=page,
        query=query,
        filters=filters,
        feeders=context.service.feeder_names(),
        all_phases=sorted(get_args(Phases), key=len),
        latest=latest,
        **(_overview(latest, context.service.feeder(latest.feeder)) if latest else {}),
    )


@routes.on("GET", "/events/{id:serial}")
def event_page(context: RequestContext) -> Response:
    return _event_page(context, context.event)


@routes.on("POST", "/events/{id:serial}/label")
def label_event(context: RequestContext, form: LabelForm) -> Response:
    event = context.event
    try:
        if form.action == "remove":
            context.service.unlabel(event)
        else:
            context.service.label(event, form.label, context.operator_name)
    except HTTPException as error:
        return _event_page(context, event, form, error.detail)
    return RedirectResponse(f"/events/{event.id}", 303)


@routes.on("POST", "/events/{id:serial}/waveforms")
def fetch_waveforms(context: RequestContext) -> Response:
    event = context.event
    context.service.store.request_waveforms(event)
    return RedirectResponse(f"/events/{event.id}/waveforms", 303)


@routes.on("GET", "/events/{id:serial}/waveforms")
def waveforms_page(context: RequestContext, query: ZoomQuery) -> Response:
    event, store = context.event, context.service.store
    by_sensor = {
        transfer.gateway.sensor: transfer for transfer in store.waveform_transfers(event.id)
    }
    head_first = dict.fromkeys([*(part.id for part in event.answer.sensors), *by_sensor])
    transfers = [by_sensor[sensor] for sensor in head_first if sensor in by_sensor]
    # The choice must not change as records arrive, so it passes over only those that never will.
    available = (t for t in transfers if t.state in ("complete", "wanted"))
    shown = by_sensor.get(query.sensor or "") or next(available, next(iter(transfers), None))
    window, problem = None, ""
    charts: list[Chart] = []
    if shown and (zipped := store.waveform(event.id, shown.gateway.sensor)):
        try:
            record = unzip_record(zipped, "The gateway's record")
            window, charts = draw_record(record, event.onset_ns, query.from_ms, query.to_ms)
        except InputError as error:
            problem = str(error)
    return render(
        context,
        "waveforms.html",
        event=event,
        query=query,
        transfers=transfers,
        shown=shown,
        window=window,
        charts=charts,
        problem=problem,
    )


def _overview(event: StoredEvent, feeder: Feeder) -> dict[str, object]:
    is_moved = event.labelled_ns is not None and event.place != place_name(event.answer, feeder)
    chart = feeder_map(feeder, event.answer, event.place if is_moved else None)
    return {"is_moved": is_moved or event.confirmed_m is not None, "feeder_map": chart}


def _event_page(
    context: RequestContext, event: StoredEvent, refused: LabelForm | None = None, cause: str = ""
) -> Response:
    """A label that was refused is shown again, so that its note is not lost."""
    service = context.service
    feeder, reports = service.feeder(event.feeder), service.store.reports(event)
    return render(
        context,
        "event.html",
        400 if refused else 200,
        event=event,
        reports=reports,
        earlier=service.count_earlier([event])[event.id],
        history=service.earlier_here(event, _EARLIER_SHOWN),
        evidence=evidence_charts(feeder, event.answer, reports),
        transfers=service.store.waveform_transfers(event.id),
        places=Places(feeder).named()[:_MOST_SUGGESTED_PLACES],
        has_lines=bool(feeder.branches),
        has_lengths=any(line.length_m for line in feeder.lines),
        draft=refused or event,
        draft_m=refused.distance_m if refused else event.confirmed_m,
        cause=cause,
        max_note=MAX_NOTE,
        **_overview(event, feeder),
    )
