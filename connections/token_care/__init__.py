"""Keeping stored tokens valid: refresh, checks, revocation and key rotation."""
