"""The JSON API. Each docstring is the operation's summary in the OpenAPI description."""

from collections.abc import Iterable

from starlette.exceptions import HTTPException
from starlette.responses import Response, StreamingResponse

from locator.console import exports, presenting, queries, resources
from locator.console.routes import RequestContext, Routes
from waveform.timebase import to_iso

routes = Routes()


@routes.on("GET", "/api/events")
def list_events(context: RequestContext, query: queries.EventQuery) -> resources.Events:
    """Located events, newest first."""
    page = context.service.events(query)
    events = [presenting.event_of(event, page.earlier[event.id]) for event in page.events]
    return resources.Events(events, page.next)


@routes.on("GET", "/api/events.csv", download="text/csv")
def export_events(context: RequestContext, query: queries.EventSelection) -> Response:
    """Every event that passes the filters, as CSV."""
    pieces = exports.events_csv(context.service.store, context.service.filter_for(query))
    return _file("events.csv", "text/csv", pieces)


@routes.on("GET", "/api/training.zip", download="application/zip")
def export_training_records(context: RequestContext, query: queries.EventSelection) -> Response:
    """The fetched records of labelled events. Unzipped, it is a folder for `wavegate train`."""
    pieces = exports.training_zip(context.service.store, context.service.filter_for(query))
    return _file("training.zip", "application/zip", pieces)


@routes.on("GET", "/api/events/{id:serial}")
def get_event(context: RequestContext) -> resources.Event:  # type: ignore[valid-type]
    """One event."""
    event = context.event
    return presenting.event_of(event, context.service.count_earlier([event])[event.id])


@routes.on("PUT", "/api/events/{id:serial}/label")
def label_event(context: RequestContext, body: queries.NewLabel) -> resources.Event:  # type: ignore[valid-type]
    """Confirm or correct an event's category and place. This also fetches its waveforms."""
    context.service.label(context.event, body, context.operator_name)
    return get_event(context)


@routes.on("DELETE", "/api/events/{id:serial}/label")
def unlabel_event(context: RequestContext) -> resources.Event:  # type: ignore[valid-type]
    """Take an event's label away."""
    context.service.unlabel(context.event)
    return get_event(context)


@routes.on("GET", "/api/events/{id:serial}/waveforms")
def list_waveforms(context: RequestContext) -> resources.Waveforms:
    """How far each sensor's full waveform has been fetched. Empty until they are asked for."""
    return resources.Waveforms(
        [
            resources.Waveform(t.gateway.sensor, t.state, t.received_bytes, t.total_bytes)
            for t in context.service.store.waveform_transfers(context.event.id)
        ]
    )


@routes.on("PUT", "/api/events/{id:serial}/waveforms")
def fetch_waveforms(context: RequestContext) -> resources.Waveforms:
    """Ask the gateways for an event's full waveforms. It does not wait for them."""
    context.service.store.request_waveforms(context.event)
    return list_waveforms(context)


@routes.on("GET", "/api/events/{id:serial}/waveform.zip", download="application/zip")
def download_waveform(context: RequestContext, query: queries.SensorQuery) -> Response:
    """One sensor's fetched waveform, as zipped COMTRADE."""
    event = context.event
    zipped = context.service.store.waveform(event.id, query.sensor)
    if zipped is None:
        raise HTTPException(404, f"No waveform of this event has come from {query.sensor!r}.")
    name = f"event-{event.id}-{exports.file_safe(query.sensor)}.zip"
    return _file(name, "application/zip", [zipped])


@routes.on("GET", "/api/suspects")
def list_suspects(context: RequestContext, query: queries.SuspectQuery) -> resources.Suspects:
    """Places with repeated incipient faults, the most worrying first."""
    clusters, total, since_ns = context.service.suspects(query)
    return resources.Suspects(list(map(presenting.suspect_of, clusters)), total, to_iso(since_ns))


@routes.on("GET", "/api/voltage-events")
def list_voltage_events(
    context: RequestContext, query: queries.QualityQuery
) -> resources.VoltageEvents:
    """Sags, swells and interruptions, newest first."""
    found = context.service.findings("voltage_event", query)
    return resources.VoltageEvents(list(map(presenting.voltage_event_of, found)))


@routes.on("GET", "/api/alarms")
def list_alarms(context: RequestContext, query: queries.QualityQuery) -> resources.Alarms:
    """Oscillation alarms: the active ones, then the newest. Beside them, broken conductors."""
    broken = context.service.open_conductors(query.feeder)
    earlier = context.service.count_earlier(broken)
    return resources.Alarms(
        list(map(presenting.alarm_of, context.service.alarms(query))),
        [presenting.event_of(event, earlier[event.id]) for event in broken],
    )


@routes.on("GET", "/api/trends")
def list_trends(context: RequestContext, query: queries.TrendQuery) -> resources.Trends:
    """One sensor's latest steady values, oldest first; 5,000 intervals at most."""
    return resources.Trends(list(map(presenting.steady_of, context.service.trend(query))))


@routes.on("GET", "/api/gateways")
def list_gateways(context: RequestContext, query: queries.FeederQuery) -> resources.Gateways:
    """Each gateway's link and health."""
    return resources.Gateways(
        list(map(presenting.gateway_of, context.service.gateways(query.feeder)))
    )


@routes.on("GET", "/api/feeders")
def list_feeders(context: RequestContext) -> resources.Feeders:
    """The feeders' names."""
    return resources.Feeders(context.service.feeder_names())


def _file(name: str, media_type: str, pieces: Iterable[bytes]) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(pieces, media_type=media_type, headers=headers)
