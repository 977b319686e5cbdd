"""What each worker of `caipe serve` loads: the ASGI application, and its share of upkeep."""

from importlib import import_module

from caipe.asgi import application

__all__ = ["application"]

# Imported by name: its models need Django to be set up first, which caipe.asgi has done.
import_module("caipe.serving.upkeep").start_timer()
