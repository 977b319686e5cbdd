"""People's connections: the page, the connect flow, encrypted tokens, refresh and the audit trail."""
