import json
from pathlib import Path

from oauth2_provider.oauth2_validators import OAuth2Validator


class Validator(OAuth2Validator):
    """Takes each user's claims from claims.json, which a test may change at any time."""

    oidc_claim_scope = None

    def get_additional_claims(self, request):
        name = request.user.username
        return {"preferred_username": name} | json.loads(Path("claims.json").read_text()).get(name, {})
