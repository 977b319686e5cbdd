"""The gateway: each call to a provider is held to the approval, given the real token and passed on."""
