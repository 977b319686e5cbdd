"""What each worker of `caipe serve` loads: the WSGI application, and its share of upkeep."""

from importlib import import_module

from caipe.wsgi import application

__all__ = ["application"]

# Imported by name: its models need Django to be set up first, which caipe.wsgi has done.
import_module("caipe.serving.upkeep").start_timer()
