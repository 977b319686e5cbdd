"""Standard OAuth faces over the session functions: an agent is a client, and its key is the secret."""
