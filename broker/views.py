import uuid

from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST

from broker.approving import approvals, blockages, consent, questions, taking_back
from broker.approving.questions import Question
from broker.pages.consent_page import context_for
from connections import notices
from connections.linking import kept_ticks
from connections.notices import Notice
from connections.web import current_user
from connectors.errors import InvalidRequest


@login_required
@require_http_methods(["GET", "POST"])
def consent_page(request: HttpRequest, link_id: uuid.UUID) -> HttpResponse:
    question = questions.open_link(current_user(request), link_id)
    if request.POST.get("answer") == "decline":
        return _conclude(request, consent.decline(current_user(request), question))
    return _put(request, question)


@login_required
@require_http_methods(["GET", "POST"])
def unblock(request: HttpRequest, approval_id: uuid.UUID) -> HttpResponse:
    """The consent page again, for an approval that gives its agent nothing."""
    approval = approvals.owned_approval(current_user(request), approval_id)
    if question := blockages.question_that_unblocks(approval):
        return _put(request, question, unblocking=True)
    return _conclude(request, Notice("info", f"There is nothing to confirm for {approval.agent.agent_id}."))


def _put(request: HttpRequest, question: Question, unblocking: bool = False) -> HttpResponse:
    ticks, error = kept_ticks.recall(request.session).get(str(question.link.pk)), ""
    if request.method == "POST":
        try:
            result = _accept(request, question)
            return HttpResponseRedirect(result) if isinstance(result, str) else _conclude(request, result)
        except InvalidRequest as refusal:
            ticks, error = (
                {name: request.POST.getlist(name) for name in ("scopes", "read_only")},
                refusal.message,
            )
    if not question.can_be_answered:
        return _conclude(request, consent.outcome(question.standing, question.requirement))
    context = context_for(question, ticks) | {"error": error, "unblocking": unblocking}
    return render(request, "broker/consent.html", context, status=400 if error else 200)


def _accept(request: HttpRequest, question: Question) -> str | Notice:
    session, user, form = request.session, current_user(request), request.POST
    ticked, read_only = form.getlist("scopes"), "read_only" in form
    if form.get("answer") == "relink":
        return consent.accept_and_relink(session, user, question, ticked, form.getlist("loses"), read_only)
    return consent.accept(
        session, user, question, ticked, form.getlist("reach"), form.get("grant", ""), read_only
    )


def _conclude(request: HttpRequest, notice: Notice) -> HttpResponse:
    notices.show(request, notice)
    return redirect("connections")


@login_required
@require_POST
def revoke(request: HttpRequest, approval_id: uuid.UUID) -> HttpResponse:
    return _conclude(request, approvals.revoke(current_user(request), approval_id))


@login_required
@require_POST
def take_scope(request: HttpRequest, approval_id: uuid.UUID) -> HttpResponse:
    scope = request.POST.get("scope", "")
    return _conclude(request, taking_back.take_scope(current_user(request), approval_id, scope))
