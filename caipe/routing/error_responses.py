"""Django's error responses, as JSON or as a page, each with its cause and fix."""

import sys

from django import db
from django.conf import settings
from django.contrib.sessions.exceptions import SessionInterrupted
from django.core.exceptions import DisallowedHost, RequestDataTooBig, TooManyFieldsSent
from django.http import HttpRequest, HttpResponse

from broker.oauth.errors import InOAuthForm
from connections import web
from connections.storage.retried_writes import DATABASE_ERRORS
from connectors.errors import Forbidden, InvalidRequest, NotFound, Refusal
from connectors.scopes import MAX_SCOPES


class TooLarge(Refusal):
    status = 413
    code = "PAYLOAD_TOO_LARGE"

    def __init__(self) -> None:
        super().__init__("The request's body is larger than 1 MB. Send less at a time.")


class MethodNotAllowed(Refusal):
    status = 405
    code = "METHOD_NOT_ALLOWED"

    def __init__(self, allowed: str) -> None:
        super().__init__(f"This address takes only {allowed}.", headers={"Allow": allowed})


class DatabaseUnavailable(Refusal):
    status = 503
    code = "DATABASE_UNAVAILABLE"

    def __init__(self) -> None:
        super().__init__("The database is not answering. Try again shortly.", headers={"Retry-After": "2"})


class ServerError(Refusal):
    status = 500
    code = "INTERNAL_ERROR"


def in_form_for(path: str, refusal: Refusal) -> Refusal:
    return InOAuthForm(refusal) if path.startswith("/oauth/") else refusal


def refusal_response(request: HttpRequest, refusal: Refusal) -> HttpResponse:
    return web.refusal_response(request, in_form_for(request.path, refusal))


def _is_outage(error: BaseException | None) -> bool:
    """Looks down the chain, since Django reports a failed session save as a bad request."""
    if error is None or isinstance(error, db.IntegrityError | db.DataError | db.ProgrammingError):
        return False
    # A bare DatabaseError that no driver's error caused only says that a row has gone.
    row_gone = type(error) is db.DatabaseError and error.__cause__ is None
    return (isinstance(error, DATABASE_ERRORS) and not row_gone) or _is_outage(error.__context__)


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    if _is_outage(exception):
        return refusal_response(request, DatabaseUnavailable())
    if isinstance(exception, RequestDataTooBig):
        return refusal_response(request, TooLarge())
    message = "The request could not be read."
    if isinstance(exception, DisallowedHost):
        message = f"This app is served at {settings.PUBLIC_URL}. Open that, or change CAIPE_PUBLIC_URL."
    elif isinstance(exception, SessionInterrupted):
        message = "You were signed out meanwhile. Sign in and try again."
    elif isinstance(exception, TooManyFieldsSent):
        message = f"The request has too many fields. Give at most {MAX_SCOPES} scopes."
    return refusal_response(request, InvalidRequest(message))


def forbidden(request: HttpRequest, exception: Exception) -> HttpResponse:
    return refusal_response(request, Forbidden("Your account is not allowed to do that."))


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    return refusal_response(
        request, NotFound("There is nothing at this address. Check it for a typing mistake.")
    )


def csrf_failure(request: HttpRequest, reason: str = "") -> HttpResponse:
    message = "That form was out of date, or came from another site. Go back, reload the page and try again."
    return refusal_response(request, Forbidden(message))


def server_error(request: HttpRequest) -> HttpResponse:
    return refusal_response(request, refusal_for_failure(sys.exception()))


def refusal_for_failure(error: BaseException | None) -> Refusal:
    if _is_outage(error):
        return DatabaseUnavailable()
    return ServerError("Something went wrong on our side. The log has the cause.")
