"""People's connections: the page, the connect flow, encrypted tokens, refresh and the audit trail."""

from connectors.moved_modules import keep_old_paths

keep_old_paths()
