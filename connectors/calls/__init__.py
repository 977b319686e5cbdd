"""Calling a provider's OAuth and identity endpoints, and reading what comes back."""
