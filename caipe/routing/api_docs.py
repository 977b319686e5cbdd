"""The OpenAPI document, and a page made from it on the server."""

from typing import Any

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from caipe.routing.api import api

Json = dict[str, Any]


def document() -> Json:
    return dict(api.get_openapi_schema())


@require_safe
def openapi(request: HttpRequest) -> HttpResponse:
    return JsonResponse(document())


@require_safe
def page(request: HttpRequest) -> HttpResponse:
    spec, groups = document(), dict[str, list[Json]]()
    for path, methods in spec["paths"].items():
        for method, operation in methods.items():
            groups.setdefault(operation["tags"][0], []).append(
                {"method": method, "path": path} | _operation(operation)
            )
    schemas = {name: _fields(schema) for name, schema in sorted(spec["components"]["schemas"].items())}
    return render(request, "api_docs.html", {"groups": groups.items(), "schemas": schemas.items()})


def _operation(operation: Json) -> Json:
    def body_type(holder: Json) -> str:
        return _type(next(iter(holder["content"].values()))["schema"]) if "content" in holder else ""

    replies: dict[str, list[str]] = {}
    for status, reply in operation["responses"].items():
        replies.setdefault(body_type(reply), []).append(str(status))
    return {
        "text": operation.get("description") or operation["summary"],
        "auth": [name for option in operation.get("security", []) for name in option],
        "query": [item["name"] for item in operation.get("parameters", []) if item["in"] == "query"],
        "body": body_type(operation.get("requestBody", {})),
        "replies": [
            (", ".join(statuses), kind.split(" or ") if kind else []) for kind, statuses in replies.items()
        ],
    }


def _fields(schema: Json) -> list[Json]:
    required = schema.get("required", ())
    return [
        {
            "name": name,
            "type": _type(field),
            "optional": name not in required,
            "text": field.get("description"),
        }
        for name, field in schema.get("properties", {}).items()
    ]


def _type(schema: Json) -> str:
    if "$ref" in schema:
        return str(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return " or ".join(map(_type, schema["anyOf"]))
    if "const" in schema or "enum" in schema:
        return " or ".join(f'"{value}"' for value in schema.get("enum") or [schema["const"]])
    if "items" in schema:
        return f"[{_type(schema['items'])}]"
    if isinstance(schema.get("additionalProperties"), dict):
        return f"{{name: {_type(schema['additionalProperties'])}}}"
    return str(schema.get("format") or schema.get("type", "any"))
