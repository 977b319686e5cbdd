"""An API that holds tokens to their scopes."""

from collections import defaultdict
from typing import Any

from django.http import HttpRequest, HttpResponse, HttpResponseNotAllowed, JsonResponse
from django.views.decorators.csrf import csrf_exempt
from oauth2_provider.oauth2_backends import get_oauthlib_core

_SCOPE_BY_METHOD = {
    "GET": "notes:read",
    "HEAD": "notes:read",
    "POST": "notes:write",
    "DELETE": "notes:delete",
}
_notes: dict[str, list[str]] = defaultdict(lambda: ["Buy milk"])


def _authorize(request: HttpRequest, scope: str) -> Any:
    """The token's user, or the response that refuses it."""
    valid, checked = get_oauthlib_core().verify_request(request, scopes=[])
    if not valid:
        return JsonResponse({"error": "invalid_token"}, status=401)
    if not checked.access_token.allow_scopes([scope]):
        return JsonResponse({"error": "insufficient_scope", "scope": scope}, status=403)
    return checked.user


def me(request: HttpRequest) -> HttpResponse:
    user = _authorize(request, "profile:read")
    return user if isinstance(user, HttpResponse) else JsonResponse({"sub": user.pk, "name": user.username})


@csrf_exempt
def notes(request: HttpRequest) -> HttpResponse:
    if request.method not in _SCOPE_BY_METHOD:
        return HttpResponseNotAllowed(_SCOPE_BY_METHOD)
    user = _authorize(request, _SCOPE_BY_METHOD[request.method])
    if isinstance(user, HttpResponse):
        return user
    if request.method == "POST":
        _notes[user.username].append(request.POST.get("text", "A new note"))
    elif request.method == "DELETE":
        _notes[user.username].clear()
    return JsonResponse({"notes": _notes[user.username]})
