"""/oauth/, and the metadata that leads a stock client there."""

from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse, JsonResponse
from ninja import Router

from broker.oauth import grants, issued_tokens, schemas
from broker.oauth.reading import AgentAsClient, read_form

router = Router(auth=AgentAsClient(), tags=["Standard OAuth"])
_FAILURES = dict.fromkeys((400, 401, 503), schemas.OAuthError)
_WAYS_TO_AUTHENTICATE = ["client_secret_basic", "client_secret_post"]


@router.post(
    "/oauth/token",
    response={200: schemas.TokenReply, **_FAILURES},
    openapi_extra=schemas.form_body(schemas.TokenRequest),
)
def issue_token(request: Any) -> HttpResponse:
    """A signed token for custom scopes or, in exchange for a person's token, their provider's or the gateway's."""
    reply = grants.grant(request.auth, read_form(request, schemas.TokenRequest))
    return JsonResponse(reply, headers={"Pragma": "no-cache"})


@router.post(
    "/oauth/introspect",
    response={200: schemas.Introspection, **_FAILURES},
    openapi_extra=schemas.form_body(schemas.TokenForm),
)
def introspect_token(request: Any) -> HttpResponse:
    """Whether a token's session is active, and what it is for."""
    return JsonResponse(issued_tokens.introspect(request.auth, read_form(request, schemas.TokenForm).token))


@router.post(
    "/oauth/revoke", response={200: None, **_FAILURES}, openapi_extra=schemas.form_body(schemas.TokenForm)
)
def revoke_token(request: Any) -> HttpResponse:
    """Close the token's session. That recalls no provider's token, nor a JWT that is checked offline."""
    issued_tokens.revoke(request.auth, read_form(request, schemas.TokenForm).token)
    return JsonResponse({})


@router.get("/.well-known/oauth-authorization-server", auth=None, response=schemas.ServerMetadata)
def describe_server(request: HttpRequest) -> HttpResponse:
    """The endpoints and grants of this authorization server (RFC 8414)."""
    metadata = schemas.ServerMetadata(
        issuer=settings.PUBLIC_URL,
        token_endpoint=f"{settings.PUBLIC_URL}/oauth/token",
        introspection_endpoint=f"{settings.PUBLIC_URL}/oauth/introspect",
        revocation_endpoint=f"{settings.PUBLIC_URL}/oauth/revoke",
        jwks_uri=f"{settings.PUBLIC_URL}/.well-known/jwks.json",
        grant_types_supported=[schemas.CLIENT_CREDENTIALS, schemas.TOKEN_EXCHANGE],
        response_types_supported=["none"],  # Required, though there is no authorization endpoint.
        token_endpoint_auth_methods_supported=_WAYS_TO_AUTHENTICATE,
        introspection_endpoint_auth_methods_supported=_WAYS_TO_AUTHENTICATE,
        revocation_endpoint_auth_methods_supported=_WAYS_TO_AUTHENTICATE,
    )
    return JsonResponse(metadata.model_dump(), headers={"Cache-Control": "public, max-age=300"})


@router.get("/.well-known/openid-configuration", auth=None, response=schemas.ServerMetadata)
def describe_server_for_openid_clients(request: HttpRequest) -> HttpResponse:
    """The same, where many clients look by default. No ID tokens are issued."""
    return describe_server(request)
