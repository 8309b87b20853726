"""The named places of a feeder: which there are, which are near, and how people write them."""

import math
from collections import defaultdict

from starlette.exceptions import HTTPException

from locator.feeder.model import Branch, Feeder, Line
from locator.feeder.tree import Tree
from locator.location.description import metres_in, place_at, span_m

_NEAR_SPANS = 3  # pole spans; more would merge separate defects, and fewer would split one
_LENGTH_ERROR = 0.1  # allowed between a crew's distance and the file's, to catch a mistyped one


class Places:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._joined: dict[str, list[str]] = defaultdict(list)
        for one, other in (branch.ends for branch in feeder.branches):
            self._joined[one].append(other)
            self._joined[other].append(one)

    def named(self) -> list[str]:
        """The buses, and what lies outside the sensors."""
        sides = ("upstream of",) if self._joined else ("upstream of", "beyond")
        outside = (f"{side} {sensor.id}" for side in sides for sensor in self._feeder.sensors)
        return [*self._joined, *outside]

    def around(self, place: str) -> list[str]:
        """With its neighbours: the buses that a branch joins to it, or three poles either way."""
        if self._joined or (distance_m := metres_in(place)) is None:
            return [place, *self._joined.get(place, ())]
        steps_m = (n * span_m(self._feeder) for n in range(-_NEAR_SPANS, _NEAR_SPANS + 1))
        return [place_at(distance_m + step_m, self._feeder) for step_m in steps_m]

    def resolve(self, text: str) -> str:
        """Raises HTTPException if the feeder has no such place."""
        known = self.named()
        loosely = {place.casefold(): place for place in known}
        for spelling in spellings(text):
            if place := spelling if spelling in known else loosely.get(spelling.casefold()):
                return place
        if self._joined:
            raise HTTPException(400, f"Feeder {self._feeder.name} has no bus {text!r}.")
        distance_m = metres_in(f"{text.strip().removesuffix('m').replace(',', '').strip()} m")
        if distance_m is None:
            raise HTTPException(400, f"Give the place in metres, such as 1250 m, not {text!r}.")
        return place_at(distance_m, self._feeder)

    def require_near(self, bus: str | None, distance_m: float) -> None:
        """Raises HTTPException unless a distance from the source falls on a line of that bus."""
        if bus is None or bus not in self._joined:
            raise HTTPException(400, "A distance needs the nearest bus as the place.")
        tree = Tree(self._feeder)
        path = [_length_m(tree.feeding.get(each)) for each in tree.towards_source(bus)]
        onwards = [_length_m(tree.feeding[child]) for child in tree.children[bus]]
        if math.isnan(sum(path)):
            raise HTTPException(400, f"The feeder's file gives no lengths as far as bus {bus}.")
        from_m = sum(path[1:])
        to_m = sum(path) + max((math.inf if math.isnan(m) else m for m in onwards), default=0)
        if not from_m * (1 - _LENGTH_ERROR) <= distance_m <= to_m * (1 + _LENGTH_ERROR):
            raise HTTPException(
                400,
                f"The lines of bus {bus} run from {from_m:,.0f} to {to_m:,.0f} m,"
                f" so {distance_m:,.0f} m is not near it.",
            )


def _length_m(branch: Branch | None) -> float:
    """NaN for a line whose length is not given."""
    if not isinstance(branch, Line):
        return 0.0
    return math.nan if branch.length_m is None else branch.length_m


def spellings(text: str) -> list[str]:
    """The text as given, then its short name if it is a page's wording, such as `Bus 7`."""
    plain = text.strip()
    if plain.casefold().startswith("bus "):
        short = plain[4:].strip()
    elif metres_in(plain.replace(",", "")) is not None:
        short = plain.replace(",", "")
    else:
        short = plain[:1].lower() + plain[1:] if " " in plain else plain
    return list(dict.fromkeys([text, short]))
