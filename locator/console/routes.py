"""Routes and their handlers. A handler's annotations give its parameters and its reply."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, get_type_hints

from starlette.convertors import IntegerConvertor, register_url_convertor
from starlette.requests import Request

from locator.console.service import ConsoleService
from locator.storage.events import StoredEvent
from locator.storage.operators import Operator

_Handler = TypeVar("_Handler", bound=Callable[..., Any])


class _Serial(IntegerConvertor):
    """A number in a path that a database can hold."""

    regex = "[0-9]{1,18}"


register_url_convertor("serial", _Serial())


@dataclass(frozen=True)
class RequestContext:
    request: Request
    service: ConsoleService
    operator: Operator | None  # None only on a public route

    @property
    def operator_name(self) -> str:
        return self.operator.name if self.operator else ""

    @property
    def event(self) -> StoredEvent:
        """The one that the path names."""
        return self.service.event(self.request.path_params["id"])


@dataclass(frozen=True)
class Route:
    """After the `RequestContext`, the handler may take a `query`, a JSON `body` or a `form`."""

    method: str
    path: str
    handler: Callable[..., Any]
    public: bool = False  # it needs no login
    changes: bool = False  # so a read-only operator may not use it
    download: str | None = None  # the media type of a reply that is a file

    @cached_property
    def types(self) -> dict[str, Any]:
        return get_type_hints(self.handler)


class Routes(list[Route]):
    def on(self, method: str, path: str, **options: Any) -> Callable[[_Handler], _Handler]:
        options.setdefault("changes", method != "GET" and not options.get("public"))

        def register(handler: _Handler) -> _Handler:
            self.append(Route(method, path, handler, **options))
            return handler

        return register
