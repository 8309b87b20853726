"""Labelled folders: COMTRADE records beside a `labels.json` that says what each one shows."""

from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from waveform.errors import InputError
from waveform.events import CATEGORIES, EVENT_KINDS, Category, EventKind, kind_of_category
from waveform.files.text import read_text
from waveform.limits import MAX_TOML_BYTES

LABELS_VERSION = 1
LABELS_NAME = "labels.json"
_OTHER_NAME = "truth.json"
_HINTS = {
    "$.kind": f" (the kinds are {', '.join(EVENT_KINDS)})",
    "$.category": f" (the categories are {', '.join(CATEGORIES)})",
}


class RecordLabel(msgspec.Struct, frozen=True, omit_defaults=True):
    kind: EventKind | None  # None: leave this record out
    onset: datetime | None = None  # picks one of several events; by default the first counts
    group: str | None = None  # records of one event, which a cross-validation keeps together
    category: Category | None = None  # finer than `kind`, which is all that release 0.1.0 reads

    @property
    def categories(self) -> tuple[Category, ...]:
        """Those that the record may be of. A kind alone can leave several open."""
        if self.kind and self.category:
            return (self.category,)
        return tuple(each for each in CATEGORIES if kind_of_category(each) == self.kind)


class Labels(msgspec.Struct, frozen=True):
    records: dict[str, RecordLabel]  # by the record's file name, without its extension
    credit: str = ""  # who recorded and labelled them
    version: int = LABELS_VERSION

    def encode(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self))


def read_labels(folder: Path) -> Labels:
    """Read `labels.json`, or else `truth.json`. Either may hold just the table of records."""
    paths = [folder / name for name in (LABELS_NAME, _OTHER_NAME)]
    path = next((path for path in paths if path.exists()), paths[0])
    try:
        fields = msgspec.json.decode(read_text(path, MAX_TOML_BYTES), type=dict[str, Any])
        version = fields.get("version", LABELS_VERSION)
        if isinstance(version, int) and version > LABELS_VERSION:
            cause = f"labels of version {version}; this wavegate reads up to {LABELS_VERSION}"
            raise InputError(path, cause)
        if not isinstance(fields.get("records"), dict):
            fields = {"records": fields}
        records = {name: _label(path, name, entry) for name, entry in fields["records"].items()}
        return Labels(records, str(fields.get("credit") or ""))
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(path, str(error)) from error


def _label(path: Path, name: str, entry: object) -> RecordLabel:
    if isinstance(entry, dict) and isinstance(entry.get("category"), str):
        entry = {"kind": kind_of_category(entry["category"])} | entry
    try:
        label = msgspec.convert(entry, RecordLabel)
    except msgspec.ValidationError as error:
        hint = next((hint for key, hint in _HINTS.items() if key in str(error)), "")
        raise InputError(path, f"{error}{hint}", f"record {name!r}") from error
    if label.kind and label.category and label.kind != (kind := kind_of_category(label.category)):
        cause = f"the category {label.category} is of the kind {kind}, not {label.kind}"
        raise InputError(path, cause, f"record {name!r}")
    return label
