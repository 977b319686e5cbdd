"""Settings that start-up accepts, but that are probably mistakes."""

from connectors.config import presets
from connectors.environment import Environment
from connectors.provider import Provider
from connectors.spelling import spelling_warnings
from connectors.text import plain, spoken


def settings_warnings(env: Environment, connectors: dict[str, Provider], admin_key: str) -> list[str]:
    warnings = [
        f"{plain(name)} in the {'settings file' if env.is_in_file(name) else 'environment'} is not a setting. "
        f"Did you mean {meant}?"
        for name, meant in sorted(env.misspelt().items())
    ]
    warnings += [
        f"Connector {key}: {text}" for key, each in connectors.items() for text in _about_scopes(each)
    ]
    confluence_id = env.text("CONFLUENCE_CLIENT_ID")
    if confluence_id and all(each.client_id != confluence_id for each in connectors.values()):
        warnings.append(
            "CONFLUENCE_CLIENT_ID is CAIPE's name for Atlassian's client, and is not read here. "
            "To use that client, set ATLASSIAN_CLIENT_ID and ATLASSIAN_CLIENT_SECRET."
        )
    if 0 < len(admin_key) < 24:
        warnings.append("CAIPE_ADMIN_API_KEY is short enough to guess. Use 24 random characters or more.")
    return warnings


def _about_scopes(provider: Provider) -> list[str]:
    described = (
        provider.hierarchy.expand([*provider.scope_info, *provider.implies]) | provider.incidental_scopes
    )
    described |= provider.route_table.named_scopes if provider.api_url else set()
    undescribed = [scope for scope in provider.allowed_scopes if scope not in described]
    # Without a preset, a scope that has no description is usual, and only a difference of case is suspect.
    if not any(
        preset["scope_info"].keys() <= described for preset in presets().values() if "scope_info" in preset
    ):
        undescribed = [scope for scope in undescribed if scope.lower() in map(str.lower, described)]
    warnings = spelling_warnings(undescribed, described)
    needed = provider.with_dependencies(provider.allowed_scopes, sorted(described))
    if absent := [scope for scope in needed if scope not in provider.allowed_scopes]:
        warnings.append(f"some of its scopes do not work without {spoken(absent)}. Add that to them.")
    return warnings
