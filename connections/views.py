import uuid

from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import redirect, render
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from connections import notices
from connections.linking import disconnect, kept_ticks, oauth_flow
from connections.linking.personal_tokens import connect_with_token
from connections.linking.scope_choice import choose_by_form
from connections.models import find_connection
from connections.pages.activity import agents_in_trail, page_of_rows
from connections.pages.cards import FailedForm, cards_for
from connections.token_care.health_check import check_connection, check_held_grants
from connections.web import current_user
from connectors.errors import InvalidRequest
from connectors.models import all_connectors, usable_connector
from connectors.scopes import check_names, tidy_scopes
from connectors.text import plain


def _page(request: HttpRequest, failed: FailedForm | None = None) -> HttpResponse:
    ticks = kept_ticks.recall(request.session)
    if failed and failed.ticked is not None:
        ticks[failed.provider] = _ticks_in(request)
    context = {"cards": cards_for(request.user.pk, failed, ticks)}
    return render(request, "connections/index.html", context, status=400 if failed else 200)


def _ticks_in(request: HttpRequest) -> kept_ticks.Ticks:
    return {name: request.POST.getlist(name) for name in ("scopes", "keep")}


@login_required
@require_safe
def my_connections(request: HttpRequest) -> HttpResponse:
    return _page(request)


@login_required
@require_POST
def connect(request: HttpRequest, provider: str) -> HttpResponse:
    user, connector = current_user(request), usable_connector(provider)
    connection, ticked = find_connection(user.pk, connector), request.POST.getlist("scopes")
    try:
        stored = connection.requested_scopes if connection else None
        choice = choose_by_form(connector.scopes, stored, ticked, connector.optional_scopes)
        kept = tidy_scopes(request.POST.getlist("keep"))
        check_names(kept)
        purpose = {oauth_flow.AGENTS_KEEP: kept, oauth_flow.FORM: [provider, _ticks_in(request)]}
        return HttpResponseRedirect(
            oauth_flow.start(request.session, user, connector, choice, purpose=purpose)
        )
    except InvalidRequest as refusal:
        return _page(request, FailedForm(provider, refusal.message, ticked))


@login_required
@require_POST
@sensitive_post_parameters("token")
def paste_token(request: HttpRequest, provider: str) -> HttpResponse:
    try:
        outcome = connect_with_token(
            current_user(request), usable_connector(provider), request.POST.get("token", "")
        )
    except InvalidRequest as refusal:
        return _page(request, FailedForm(provider, refusal.message))
    notices.show(request, *outcome)
    return redirect("connections")


@login_required
@require_http_methods(["GET", "POST"])
def confirm_disconnect(request: HttpRequest, connection_id: uuid.UUID) -> HttpResponse:
    connection = disconnect.owned_connection(request.user.pk, connection_id)
    if request.method == "GET":
        return render(request, "connections/disconnect.html", {"connection": connection})
    outcome = disconnect.disconnect(current_user(request), connection)
    notices.show(request, disconnect.describe(connection, outcome))
    return redirect("connections")


@login_required
@require_POST
def check(request: HttpRequest, connection_id: uuid.UUID) -> HttpResponse:
    connection = disconnect.owned_connection(request.user.pk, connection_id)
    outcome = check_connection(connection)
    is_answering = outcome.level != "warning" and connection.connector.usable
    notices.show(request, outcome, *(check_held_grants(connection) if is_answering else ()))
    return redirect("connections")


@login_required
@require_safe
def activity(request: HttpRequest) -> HttpResponse:
    try:
        before = uuid.UUID(request.GET["before"]) if "before" in request.GET else None
    except ValueError:
        raise InvalidRequest("That is not a place in your activity. Open Activity again.") from None
    matching = {name: plain(request.GET[name]) for name in ("agent", "provider") if request.GET.get(name)}
    connectors = all_connectors()
    rows, older = page_of_rows(request.user.pk, connectors, before, **matching)
    context = {"rows": rows, "older": older, "paged": before, "matching": matching}
    choices = {"connectors": connectors, "agents": agents_in_trail(request.user.pk)}
    return render(request, "connections/activity.html", context | choices)
