"""Turning the environment into settings. Nothing here imports a model."""
