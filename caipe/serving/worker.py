"""For a WSGI server: the application without the gateway, and a worker's share of upkeep."""

from importlib import import_module

from caipe.wsgi import application

__all__ = ["application"]

# Imported by name: its models need Django to be set up first, which caipe.wsgi has done.
import_module("caipe.serving.upkeep").start_timer()
