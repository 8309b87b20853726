"""What a request may ask for. Pages and the API take the same parameters."""

from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta
from starlette.exceptions import HTTPException

from locator.console.places import spellings
from locator.feeder.model import Phases
from locator.storage.search import EventFilter, Position
from waveform.events import Category, EventKind
from waveform.timebase import from_iso

MAX_NOTE = 2_000  # characters: a few paragraphs, within the limit on a request's body
_LATEST_NS = 2**63 - 1  # the most that a BIGINT column holds

Name = Annotated[str, Meta(min_length=1, max_length=200, pattern=r"^[^\x00]*$")]
_Time = Annotated[str, Meta(max_length=40, description="ISO 8601; UTC unless it names a zone.")]
_Days = Annotated[float, Meta(gt=0, le=3_660, description="How far back to look.")]
_Limit = Annotated[int, Meta(ge=1, le=1_000)]
_Word = Annotated[str, Meta(pattern=r"^[a-z_]{1,32}$")]  # later releases may add values
_Metres = Annotated[float, Meta(ge=0, le=1e7)]
_Shape = TypeVar("_Shape")


class Query(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class EventSelection(Query, frozen=True):
    feeder: Name | None = None
    kind: Annotated[EventKind, Meta(description="The label's, where there is one.")] | None = None
    phases: Phases | None = None
    place: Annotated[Name, Meta(description="As an event's `place` gives it.")] | None = None
    nearby: Annotated[bool, Meta(description="Also its neighbours; needs `feeder`.")] = False
    min_confidence: Annotated[float, Meta(ge=0, le=1, description="In the kind.")] | None = None
    min_peak_a: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    since: _Time | None = None
    until: _Time | None = None
    labelled: bool | None = None
    category: Annotated[_Word, Meta(description="The label's, where there is one.")] | None = None
    outcome: Annotated[_Word, Meta(description="How a fault ended.")] | None = None

    @property
    def filter(self) -> EventFilter:
        places = spellings(self.place) if self.place else None
        return EventFilter(
            *(self.feeder, self.kind, self.phases, places, self.min_confidence),
            *(self.min_peak_a, _instant("since", self.since), _instant("until", self.until)),
            *(self.labelled, self.category, self.outcome),
        )


class EventQuery(EventSelection, frozen=True):
    limit: _Limit = 50
    before: (
        Annotated[
            str,
            Meta(pattern=r"^-?[0-9]{1,19}_[0-9]{1,18}$", description="An earlier page's `next`."),
        ]
        | None
    ) = None

    @property
    def position(self) -> Position | None:
        if self.before is None:
            return None
        onset_ns, event_id = map(int, self.before.split("_"))
        return _storable(onset_ns), event_id


class FeederQuery(Query, frozen=True):
    feeder: Name | None = None


class SuspectQuery(FeederQuery, frozen=True):
    days: _Days = 365
    limit: _Limit = 50


class QualityQuery(FeederQuery, frozen=True):
    sensor: Name | None = None
    days: _Days = 30
    limit: _Limit = 500


class TrendQuery(Query, frozen=True):
    feeder: Name
    sensor: Name
    days: _Days = 1


class SensorQuery(Query, frozen=True):
    sensor: Name


class ZoomQuery(Query, frozen=True):
    """Milliseconds from the onset."""

    sensor: Name | None = None
    from_ms: Annotated[float, Meta(ge=-1e9, le=1e9)] | None = None
    to_ms: Annotated[float, Meta(ge=-1e9, le=1e9)] | None = None


class NewLabel(Query, frozen=True):
    """What an operator says that the event was. It needs a `category`, or else a `kind`."""

    kind: EventKind | msgspec.UnsetType = msgspec.UNSET
    place: Annotated[
        Name | msgspec.UnsetType | None,
        Meta(
            description="A bus, or `1234 m` with no impedance model."
            " Null if unknown; left out to keep it."
        ),
    ] = msgspec.UNSET
    note: Annotated[str, Meta(max_length=MAX_NOTE, pattern=r"^[^\x00]*$")] = ""
    category: Category | msgspec.UnsetType = msgspec.UNSET
    distance_m: Annotated[
        _Metres | msgspec.UnsetType | None,
        Meta(
            description="From the source, on the branch of the bus in `place`, as a crew found it."
            " Null if unknown; left out to keep it, as long as `place` stays."
        ),
    ] = msgspec.UNSET


class LabelForm(Query, frozen=True, kw_only=True):
    action: Literal["save", "remove"] = "save"
    kind: EventKind | msgspec.UnsetType = msgspec.UNSET
    category: Category | msgspec.UnsetType = msgspec.UNSET
    place: Name | None = None
    distance_m: _Metres | None = None
    note: Annotated[str, Meta(max_length=MAX_NOTE, pattern=r"^[^\x00]*$")] = ""

    @property
    def label(self) -> NewLabel:
        note = self.note.replace("\r\n", "\n")
        return NewLabel(self.kind, self.place, note, self.category, self.distance_m)


class LoginQuery(Query, frozen=True):
    # Only a path of our own: a browser takes "//host" and "/\host" for another site.
    next: Annotated[str, Meta(pattern=r"\A/(?![/\\])[!-~]*\Z")] = "/"


class LoginForm(LoginQuery, frozen=True, kw_only=True):
    name: Name
    password: str


def parse(fields: dict[str, str], shape: type[_Shape]) -> _Shape:
    """An empty field counts as left out, which is how a form says "any"."""
    try:
        return msgspec.convert({k: v for k, v in fields.items() if v}, shape, strict=False)
    except msgspec.ValidationError as error:
        raise refusal(error) from error


def refusal(error: Exception) -> HTTPException:
    return HTTPException(400, f"{str(error).replace('`$.', '`')[:300]}.")


def _instant(name: str, text: str | None) -> int | None:
    try:
        return None if text is None else _storable(from_iso(text))
    except (ValueError, OverflowError) as error:
        raise HTTPException(400, f"`{name}` must look like 2026-03-14T09:00:00Z.") from error


def _storable(instant_ns: int) -> int:
    return max(-_LATEST_NS, min(instant_ns, _LATEST_NS))
