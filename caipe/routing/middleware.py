import logging
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

from django.conf import settings
from django.core.handlers.exception import convert_exception_to_response
from django.http import Http404, HttpRequest, HttpResponse
from django.urls import resolve
from django.utils.deprecation import MiddlewareMixin

from broker.gateway.errors import NoGateway
from broker.issuing import gateway_tokens
from caipe.routing.error_responses import MethodNotAllowed, TooLarge, refusal_response
from connections import metrics
from connectors.errors import NotFound, Refusal

Handler = Callable[[HttpRequest], HttpResponse]
access_log = logging.getLogger("caipe.access")

# These take keys and tokens, never cookies, so they skip the middleware that browsers need.
# That includes the host check: services call by internal names, and no reply is built from the Host header.
MACHINE_PREFIXES = (
    "/v1/",
    "/admin/v1/",
    "/oauth/",
    "/.well-known/",
    "/api/credentials/exchange",
    "/api/credentials/inject/",
    "/healthz",
    "/metrics",
)

HEADERS = {
    # No form-action: Chromium applies it to the redirect that follows a form, and would block the provider.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}


def front_door(get_response: Handler) -> Handler:
    """What holds for every request: the body limit, the headers and the access log."""

    call_view = cast(Handler, convert_exception_to_response(_call_view))

    def handle(request: HttpRequest) -> HttpResponse:
        started = time.perf_counter()
        _trust_public_scheme(request)
        if request.path.startswith(gateway_tokens.PATH_PREFIX):
            response = refusal_response(request, NoGateway())
            response["X-CAIPE-Error"] = NoGateway.code
        elif _too_large(request):
            response = refusal_response(request, TooLarge())
        elif "\0" in request.path or (
            "%00" in request.META.get("QUERY_STRING", "") and request.path.startswith("/admin/")
        ):
            # The admin site passes these to the database, and PostgreSQL fails on them.
            response = refusal_response(request, NotFound("No address here holds a NUL character."))
        elif request.path.startswith(MACHINE_PREFIXES):
            response = call_view(request)
        else:
            response = get_response(request)
        if response.status_code == 405:
            response = refusal_response(request, MethodNotAllowed(response.get("Allow", "")))
        for name, value in HEADERS.items():
            response.setdefault(name, value)
        route = f"/{request.resolver_match.route}" if request.resolver_match else "other"
        observe(request.method, request.path, route, response.status_code, time.perf_counter() - started)
        return response

    return handle


def observe(method: str | None, path: str, route: str, status: int, seconds: float) -> None:
    if settings.METRICS_KEY:
        metrics.latency.labels(route).observe(seconds)
    # The path alone: a query may hold a code.
    fields = {"method": method, "path": path, "status": status, "ms": round(seconds * 1000, 1)}
    access_log.info("%(method)s %(path)s %(status)d %(ms)sms", fields)


_resolve = lru_cache(maxsize=64)(resolve)


def _call_view(request: HttpRequest) -> Any:
    request.resolver_match = match = _resolve(request.path_info)
    if match.namespace != "api":
        raise Http404  # The admin site's catch-all, which needs the browser middleware.
    return match.func(request, *match.args, **match.kwargs)


def _trust_public_scheme(request: HttpRequest) -> None:
    """With an HTTPS public URL, TLS ends at a proxy. A request is plain only if the proxy says so."""
    if settings.PUBLIC_URL.startswith("https:"):
        was_plain = request.META.get("HTTP_X_FORWARDED_PROTO", "").partition(",")[0].strip() == "http"
        request.META["wsgi.url_scheme"] = "http" if was_plain else "https"


def _too_large(request: HttpRequest) -> bool:
    length = request.META.get("CONTENT_LENGTH") or ""
    return str(length).isdecimal() and int(length) > settings.DATA_UPLOAD_MAX_MEMORY_SIZE


class RefusalMiddleware(MiddlewareMixin):
    """Lets a page's view raise a Refusal, as a JSON route does."""

    def process_exception(self, request: HttpRequest, exception: Exception) -> HttpResponse | None:
        return refusal_response(request, exception) if isinstance(exception, Refusal) else None
