"""The app for a WSGI server. The gateway needs caipe.asgi, and its route here says so."""

import os

from django.core.wsgi import get_wsgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "caipe.settings")
application = get_wsgi_application()
