"""What each worker of `caipe serve` loads: the ASGI application, and its share of upkeep."""

import gc
from importlib import import_module

from django.conf import settings

from caipe.asgi import application

__all__ = ["application"]

# Imported by name: its models need Django to be set up first, which caipe.asgi has done.
import_module("caipe.serving.upkeep").start_timer()

# What is loaded by now lives as long as the worker, so the collector need not keep walking it.
import_module(settings.ROOT_URLCONF)
gc.collect()
gc.freeze()
