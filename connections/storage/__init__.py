"""Encryption and database helpers. Nothing here imports a model."""
