"""The result of a study."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StudyTable:
    """Our figures beside the published ones. The note gives the method and any caveat."""

    title: str
    columns: tuple[str, ...]
    rows: list[tuple[str | float | None, ...]]
    note: str = ""
