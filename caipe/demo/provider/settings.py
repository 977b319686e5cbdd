import json
import os
from pathlib import Path

from caipe.assets import ASSETS_DIR
from caipe.demo.provider.scopes import SCOPES

_folder = Path(os.environ["DEMO_PROVIDER_DIR"])
# `secret_key`, `users` (name to password) and `clients` (id to `secret`, `redirect_uris` and any further `fields`).
DEMO = json.loads((_folder / "provider.json").read_text())

SECRET_KEY = DEMO["secret_key"]
ALLOWED_HOSTS = ["127.0.0.1"]
ROOT_URLCONF = "caipe.demo.provider.urls"
INSTALLED_APPS = [
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "oauth2_provider",
]
MIDDLEWARE = [
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
]
DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": _folder / "provider.sqlite3",
        "OPTIONS": {"transaction_mode": "IMMEDIATE", "timeout": 20, "init_command": "PRAGMA synchronous=OFF"},
    }
}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

# Browsers share cookies among all ports of a host.
SESSION_COOKIE_NAME = "demo_notes_session"
CSRF_COOKIE_NAME = "demo_notes_csrf"
LOGIN_URL = LOGIN_REDIRECT_URL = "/login/"

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [ASSETS_DIR / "templates" / "demo" / "provider"],
        "APP_DIRS": True,
        "OPTIONS": {"context_processors": ["django.contrib.auth.context_processors.auth"]},
    }
]
STATIC_URL = "/static/"
STATICFILES_DIRS = [ASSETS_DIR / "static"]
WHITENOISE_USE_FINDERS = True

OAUTH2_PROVIDER = {
    "SCOPES": {scope: description for scope, (description, _) in SCOPES.items()},
    "PKCE_REQUIRED": True,
    "ACCESS_TOKEN_EXPIRE_SECONDS": 3600,
    "ROTATE_REFRESH_TOKEN": True,
    "REFRESH_TOKEN_REUSE_PROTECTION": True,
}
