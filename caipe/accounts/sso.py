"""Single sign-on: mozilla-django-oidc, with discovery, our bounded HTTP calls and a full check of the ID token."""

import contextlib
import logging
import time
from datetime import timedelta
from typing import Any
from urllib.parse import parse_qsl

from django.conf import settings
from django.contrib import messages
from django.contrib.auth import BACKEND_SESSION_KEY
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone
from django.utils.http import urlencode
from mozilla_django_oidc.auth import OIDCAuthenticationBackend
from mozilla_django_oidc.views import OIDCAuthenticationCallbackView, OIDCAuthenticationRequestView

from caipe.accounts import identities
from caipe.accounts.issuer import current_issuer, invalid_token, sso_settings
from connections.errors import Unreadable
from connections.storage import encryption
from connectors.addresses import secure_url
from connectors.calls import http, oauth
from connectors.errors import ClientRefused, Forbidden, InvalidRequest, ProviderError, Refusal
from connectors.provider import Provider
from connectors.text import plain

logger = logging.getLogger(__name__)

STATE_SECONDS = 600
# Groups are read only at sign-in, so a session must not last for weeks.
SESSION_LIFETIME = timedelta(hours=12)
_ID_TOKEN = "sso_id_token"


def redirect_uri() -> str:
    return settings.PUBLIC_URL + reverse("oidc_authentication_callback")


def end_session_url(request: HttpRequest) -> str | None:
    """Where to send someone who signs out, so that their session at the issuer ends too."""
    came_from_issuer = request.session.get(BACKEND_SESSION_KEY) == f"{__name__}.Backend"
    if not (settings.SSO and settings.SSO.end_session and came_from_issuer):
        return None
    try:
        endpoint = secure_url(str(current_issuer().metadata.get("end_session_endpoint")))
    except (Refusal, ValueError):
        logger.warning(
            "Single sign-on: the issuer is down or has no end_session_endpoint, so its session stays"
        )
        return None
    query = {"client_id": settings.SSO.client_id, "post_logout_redirect_uri": signed_out_uri()}
    with contextlib.suppress(KeyError, Unreadable):
        query["id_token_hint"] = encryption.unseal(request.session[_ID_TOKEN], _ID_TOKEN).decode()
    return endpoint + ("&" if "?" in endpoint else "?") + urlencode(query)


def signed_out_uri() -> str:
    return settings.PUBLIC_URL + reverse("login")


class Start(OIDCAuthenticationRequestView):  # type: ignore[misc]
    def __init__(self, **kwargs: Any) -> None:
        self.OIDC_RP_CLIENT_ID = sso_settings().client_id
        self.OIDC_OP_AUTH_ENDPOINT, _, self.query = (
            current_issuer().metadata["authorization_endpoint"].partition("?")
        )

    def get_extra_params(self, request: HttpRequest) -> dict[str, str]:
        return dict(parse_qsl(self.query)) | {"redirect_uri": redirect_uri(), "scope": sso_settings().scopes}


class Callback(OIDCAuthenticationCallbackView):  # type: ignore[misc]
    def get(self, request: HttpRequest) -> HttpResponse:
        try:
            self._check_reply(request)
            response: HttpResponse = super().get(request)
        except Refusal as refusal:
            messages.error(request, f"You were not signed in. {refusal.message}")
            target = request.session.get("oidc_login_next")
            return redirect(reverse("login") + (f"?{urlencode({'next': target})}" if target else ""))
        if sso_settings().end_session and (id_token := getattr(request, "id_token", None)):
            request.session[_ID_TOKEN] = encryption.seal(id_token.encode(), _ID_TOKEN)
        # A moment, not a duration, which would start again at each change to the session.
        request.session.set_expiry(timezone.now() + SESSION_LIFETIME)
        return response

    @staticmethod
    def _check_reply(request: HttpRequest) -> None:
        """Before the library sees it, which would sign the user out on any link with an `error`."""
        started = request.session.get("oidc_states", {}).get(request.GET.get("state"))
        if not started or started["added_on"] + STATE_SECONDS < time.time():
            raise InvalidRequest("That sign-in was begun elsewhere or too long ago. Try again.")
        if request.GET.get("error") or not request.GET.get("code"):
            said = request.GET.get("error_description") or request.GET.get("error") or "nothing"
            raise InvalidRequest(f"The sign-on server said: {plain(said)}")


class Backend(OIDCAuthenticationBackend):  # type: ignore[misc]
    def __init__(self) -> None:
        # Django makes a backend for every request, so this must not need the issuer.
        self.OIDC_RP_CLIENT_ID, self.OIDC_RP_CLIENT_SECRET = sso_settings().client_id, ""

    def authenticate(self, request: HttpRequest | None, **kwargs: Any) -> User | None:
        user: User | None = super().authenticate(request, **kwargs) if "code_verifier" in kwargs else None
        return user

    def get_user(self, user_id: Any) -> User | None:
        """The library's version would keep a deactivated user signed in."""
        return User.objects.filter(pk=user_id, is_active=True).first()

    def get_token(self, payload: dict[str, str]) -> dict[str, str]:
        metadata, sso = current_issuer().metadata, sso_settings()
        methods = metadata.get("token_endpoint_auth_methods_supported") or ()
        by_discovery = "basic" if not methods or "client_secret_basic" in methods else "body"
        client = Provider(
            key="sso",
            name="Single sign-on",
            client_id=sso.client_id,
            client_secret=sso.client_secret,
            client_auth=by_discovery if sso.client_auth == "auto" else sso.client_auth,
            authorization_url=sso.issuer,
            token_url=sso.issuer,
        )
        # Discovery has checked it, and validating it again would refuse an internal address.
        client = client.model_copy(update={"token_url": metadata["token_endpoint"]})
        try:
            reply = oauth.exchange_code(
                client, code=payload["code"], verifier=payload["code_verifier"], redirect_uri=redirect_uri()
            )
        except ProviderError as error:
            hint = (
                ". Check the secret, and CAIPE_OIDC_CLIENT_AUTH" if isinstance(error, ClientRefused) else ""
            )
            logger.error("Single sign-on: the code exchange failed: %s%s", error.for_log, hint)
            raise InvalidRequest(f"The sign-on server gave no token: {error}.") from None
        return {"id_token": reply.id_token or "", "access_token": reply.access_token}

    def verify_token(self, token: str, **kwargs: Any) -> dict[str, Any]:
        """The library's version checks neither the issuer nor the audience."""
        claims = current_issuer().verify(token, self.OIDC_RP_CLIENT_ID)
        if (
            claims.get("nonce") != kwargs["nonce"]
            or claims.get("azp", self.OIDC_RP_CLIENT_ID) != self.OIDC_RP_CLIENT_ID
        ):
            raise invalid_token("was made for another sign-in")
        return claims

    def get_or_create_user(self, access_token: str, id_token: str, payload: dict[str, Any]) -> User:
        claims = self._more_claims(access_token, payload) | payload
        user = identities.user_for(claims)
        if not user.is_active:
            raise Forbidden("Your account here is deactivated. Ask your administrator.")
        if identities.groups_left_out(claims):
            self._report_missing_groups(user)
        self.request.id_token = id_token
        if user.last_login is None and user.username != identities.wanted_username(claims):
            messages.info(
                self.request, f"Your name here is {user.username}. Agents need that name to work for you."
            )
        return user

    def _report_missing_groups(self, user: User) -> None:
        logger.warning(
            "Single sign-on: %s is no administrator, because the issuer sent an overage claim in place of their "
            "groups. Have it send only this app's groups, or set CAIPE_OIDC_GROUPS_CLAIM to a claim with roles.",
            user.username,
        )
        messages.warning(
            self.request,
            "You are in too many groups for the sign-on server to list, so you have no administrator rights here. "
            "If you should, tell whoever runs this app; its log has the fix.",
        )

    @staticmethod
    def _more_claims(access_token: str, payload: dict[str, Any]) -> dict[str, Any]:
        """Some issuers keep names and groups out of the ID token."""
        sso, url = sso_settings(), current_issuer().metadata.get("userinfo_endpoint")
        needed = [sso.username_claim, *([sso.groups_claim] if sso.admin_group else [])]
        if (
            not isinstance(url, str)
            or not url
            or all(identities.claim(payload, name) is not None for name in needed)
        ):
            return {}
        try:
            reply = http.call("GET", url, headers={"Authorization": f"Bearer {access_token}"})
        except (ProviderError, ValueError) as error:
            raise InvalidRequest(f"The sign-on server did not say who you are: {error}.") from None
        if reply.status == 429 or reply.status >= 500:
            raise InvalidRequest(
                f"The sign-on server did not say who you are (HTTP {reply.status}). Try again."
            )
        return reply.fields() if reply.fields().get("sub") == payload["sub"] else {}
