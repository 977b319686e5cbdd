"""The whole app, gateway included, for an ASGI server."""

import os
from importlib import import_module

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "caipe.settings")
django.setup(set_prefix=False)
# Imported by name: its models need Django to be set up first.
application = import_module("caipe.serving.entry").Entry()
