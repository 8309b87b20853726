"""The OpenAPI 3.1 description, made from the routes and the very types that they send."""

from collections.abc import Sequence
from typing import Any

import msgspec

from locator.console.access import SESSION_COOKIE
from locator.console.resources import Problem
from locator.console.routes import Route

API_VERSION = "1"

_Json = dict[str, Any]
_REFUSALS = {
    "400": "A parameter or the body is wrong.",
    "401": "The console demands a login, and none or a wrong one came.",
    "403": "A change by a read-only operator, or from another site's page.",
    "404": "No such event or waveform.",
    "503": "The database cannot be used just now.",
}


def describe_api(routes: Sequence[Route]) -> _Json:
    replies = [route.types["return"] for route in routes if not route.download]
    bodies = [route.types["body"] for route in routes if "body" in route.types]
    shapes = list(dict.fromkeys([Problem, *replies, *bodies]))
    references, schemas = msgspec.json.schema_components(
        shapes, ref_template="#/components/schemas/{name}"
    )
    as_json = {
        shape: {"application/json": {"schema": reference}}
        for shape, reference in zip(shapes, references, strict=True)
    }
    paths: _Json = {}
    for route in routes:
        operations = paths.setdefault(route.path.replace(":serial", ""), {})
        operations[route.method.lower()] = _operation(route, as_json)
    return {
        "openapi": "3.1.0",
        "info": {"title": "wavegate", "version": API_VERSION},
        "paths": paths,
        "security": [{"token": []}, {"session": []}, {}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "session": {"type": "apiKey", "in": "cookie", "name": SESSION_COOKIE},
            },
        },
    }


def _operation(route: Route, as_json: dict[Any, _Json]) -> _Json:
    content = {route.download: {}} if route.download else as_json[route.types["return"]]
    impossible = {"403": not route.changes, "404": "{id" not in route.path}
    refusals = {
        status: {"description": cause, "content": as_json[Problem]}
        for status, cause in _REFUSALS.items()
        if not impossible.get(status)
    }
    operation = {
        "operationId": route.handler.__name__,
        "summary": route.handler.__doc__ or "",
        "parameters": _parameters(route),
        "responses": {"200": {"description": "Done.", "content": content}, **refusals},
    }
    if "body" in route.types:
        operation["requestBody"] = {"required": True, "content": as_json[route.types["body"]]}
    return operation


def _parameters(route: Route) -> list[_Json]:
    parameters: list[_Json] = []
    if "{id" in route.path:
        schema = {"type": "integer", "minimum": 0}
        parameters.append({"name": "id", "in": "path", "required": True, "schema": schema})
    if shape := route.types.get("query"):
        query = msgspec.json.schema_components([shape])[1][shape.__name__]
        for name, field in query["properties"].items():
            # An optional parameter is left out, and never null.
            given = next(form for form in field.get("anyOf", [field]) if form.get("type") != "null")
            required = name in query["required"]
            parameters.append({"name": name, "in": "query", "required": required, "schema": given})
    return parameters
