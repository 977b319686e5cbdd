"""How the apps above this one hear of a connection's life."""

from django.dispatch import Signal

# The user is back from the provider, and the code is not spent yet. Sent with `user`, `connector` and the flow's
# `purpose`; a receiver may raise a Refusal.
flow_returned = Signal()

# A flow stored its tokens. Sent with `connection` and the flow's `purpose`; a receiver may return Notices.
flow_finished = Signal()

# The user disconnected, or relinked as another account. Sent with the `connection` as it was, and `reason`.
account_ended = Signal()

# The user is about to be relinked with scopes that they chose. Sent with `user`, `connector`, the `chosen` scopes, and
# those that agents which have them may have `kept`; a receiver may return Notices.
scopes_chosen = Signal()
