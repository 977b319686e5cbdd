"""Finding out whether the provider still honours a connection."""

from connections import access, refresh
from connections.bulkhead import provider_slot
from connections.errors import ProviderUnavailable
from connections.models import Connection
from connections.notices import Notice
from connectors import identity
from connectors.errors import GrantRefused, ProviderError, Refusal


def check_connection(connection: Connection) -> Notice:
    """The "Check connection" action: use the token, and refresh it if that is the only test there is."""
    name = connection.connector.name
    try:
        current = access.valid_token(connection)
        if _accepted(current):
            return Notice("success", f"{name} accepts this connection.")
        if not current.connection.renewable:
            # A rejection has just marked the connection, and this raises.
            access.valid_token(current.connection.reread() or current.connection)
            return Notice("info", f"The token has not expired, but {name} gives us no way to try it.")
        renewed = access.valid_token(current.connection, replace=current.token.serial)
        if renewed.token.serial == current.token.serial:
            raise ProviderUnavailable(name, retry_after=60)
    except ProviderError as error:
        return Notice("warning", f"{name} could not be checked: {error}. The connection is kept.")
    except Refusal as refusal:
        return Notice("warning" if refusal.status == 503 else "error", refusal.message)
    return Notice("success", f"{name} accepts this connection, and renewed its token.")


def _accepted(current: access.Access) -> bool:
    """Try the token at the identity endpoint. Rejected with no way to renew it, the connection is dead."""
    connection, provider = current.connection, current.connection.connector.definition
    if not identity.can_ask(provider, current.token.scopes):
        return False
    try:
        with provider_slot(connection.connector):
            account = identity.ask(provider, current.token.value)
    except GrantRefused as error:
        if not connection.renewable:
            refresh.mark_dead(connection, str(error))
        return False
    if account.scopes is not None and not connection.reach_unknown:
        connection.unchanged().update(granted_scopes=account.scopes)
    return True
