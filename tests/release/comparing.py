"""JSON of the release against today's. What today adds never counts."""

# Keyed by what happened, and not by a field's name.
_TALLIES = ("counts",)


def lost_fields(old, new, path=""):
    """The fields that have gone or hold another type. A null or an empty list fits any."""
    if old is None or new is None or path.endswith(_TALLIES):
        return []
    if _json_type(old) != _json_type(new):
        return [f"{path} was {old!r} and is {new!r}"]
    if isinstance(old, list):
        return lost_fields(old[0], new[0], f"{path}[]") if old and new else []
    if not isinstance(old, dict):
        return []
    return [
        loss
        for key in filter(str.isidentifier, old)
        for loss in (
            lost_fields(old[key], new[key], f"{path}.{key}") if key in new else [f"{path}.{key}"]
        )
    ]


def lost_values(old, new, path=""):
    """The values that have gone or changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            loss
            for key in old
            for loss in lost_values(old[key], new.get(key, ...), f"{path}.{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [
            loss for n in range(len(old)) for loss in lost_values(old[n], new[n], f"{path}[{n}]")
        ]
    return [] if old == new else [f"{path} was {old!r} and is {'gone' if new is ... else new!r}"]


def _json_type(value):
    return float if type(value) is int else type(value)
