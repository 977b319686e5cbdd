"""`python -m caipe.demo.provider FOLDER PORT [SETTINGS]` serves the accounts and clients in FOLDER/provider.json."""

import os
import sys

import django
from django.core.management import call_command

from caipe.serving.server import become_server


def main(folder: str, port: str, settings: str = "caipe.demo.provider.settings") -> None:
    os.environ.update(DEMO_PROVIDER_DIR=folder, DJANGO_SETTINGS_MODULE=settings)
    django.setup()
    from django.contrib.auth.hashers import make_password
    from django.contrib.auth.models import User
    from oauth2_provider.models import Application

    from caipe.demo.provider.settings import DEMO

    call_command("migrate", verbosity=0)
    for name, password in DEMO["users"].items():
        User.objects.get_or_create(username=name, defaults={"password": make_password(password)})
    for client_id, client in DEMO["clients"].items():
        Application.objects.update_or_create(
            client_id=client_id,
            defaults={
                "name": "CAIPE Connections",
                "client_secret": client["secret"],
                "hash_client_secret": False,
                "client_type": Application.CLIENT_CONFIDENTIAL,
                "authorization_grant_type": Application.GRANT_AUTHORIZATION_CODE,
                "redirect_uris": " ".join(client["redirect_uris"]),
                **client.get("fields", {}),
            },
        )
    become_server("caipe.demo.provider.wsgi:application", "127.0.0.1", int(port), workers=1)


if __name__ == "__main__":
    main(*sys.argv[1:])
