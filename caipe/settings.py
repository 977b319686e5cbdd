"""Settings, from the environment or `.env`. docs/settings.md describes each."""

import os
from pathlib import Path
from urllib.parse import urlsplit

from caipe.assets import ASSETS_DIR
from caipe.config.database import MONGODB, SQLITE, read_database
from caipe.config.keys import read_encryption_keys, read_secret_key
from caipe.config.likely_mistakes import settings_warnings
from caipe.config.logs import logging_config
from caipe.config.public_url import read_public_url
from caipe.config.sso import read_exchange_token_audiences, read_sso
from connectors.config import load_providers, presets_not_turned_on
from connectors.environment import Environment
from connectors.network import adopt_proxy_settings, check_proxies, read_trusted_roots

env = Environment.load(os.environ)

PUBLIC_URL = read_public_url(env)
CONNECTORS = load_providers(env)
PRESETS_NOT_TURNED_ON = presets_not_turned_on(env, CONNECTORS)
DEBUG = env.boolean("CAIPE_DEBUG", False)
PROVIDER_TIMEOUT = env.integer("CAIPE_PROVIDER_TIMEOUT", 10, 1, 60)
PROVIDER_CALLS = env.integer("CAIPE_PROVIDER_CALLS", 64, 1, 500)
TRUSTED_ROOTS = read_trusted_roots(env)
adopt_proxy_settings(env)
check_proxies(provider.token_url or provider.issuer for provider in CONNECTORS.values())
UPKEEP_SECONDS = env.integer("CAIPE_UPKEEP_SECONDS", 60, 0, 86400)
AUDIT_RETENTION_DAYS = env.integer("CAIPE_AUDIT_RETENTION_DAYS", 90, 1, 3650)
PROXY_COUNT = env.integer("CAIPE_PROXY_COUNT", 0, 0, 10)
GATEWAY_MAX_BODY_MB = env.integer("CAIPE_GATEWAY_MAX_BODY_MB", 2048, 1, 1_000_000)
GATEWAY_SILENCE_SECONDS = env.integer("CAIPE_GATEWAY_SILENCE_SECONDS", 120, 1, 3600)
GATEWAY_CALLS_PER_PROVIDER = env.integer("CAIPE_GATEWAY_CALLS_PER_PROVIDER", 1000, 1, 4000)
GATEWAY_CALLS_PER_AGENT = env.integer("CAIPE_GATEWAY_CALLS_PER_AGENT", 600, 1, 4000)
ADMIN_API_KEY = env.header_value("CAIPE_ADMIN_API_KEY")
METRICS_KEY = env.header_value("CAIPE_METRICS_KEY")
LOGGING = logging_config(
    env.choice("CAIPE_LOG_LEVEL", ("info", "debug", "warning", "error")).upper(),
    env.choice("CAIPE_LOG_FORMAT", ("text", "json")),
)

# Storage

DATA_DIR = Path(env.text("CAIPE_DATA_DIR", "data")).expanduser().resolve()
DATABASES = {"default": read_database(env, DATA_DIR)}
_engine = DATABASES["default"]["ENGINE"]
SECRET_KEY = read_secret_key(env, DATA_DIR if _engine == SQLITE else None)
ENCRYPTION_KEYS = read_encryption_keys(
    env, DATA_DIR if _engine == SQLITE else None, DATABASES["default"]["NAME"]
)

_apps_with_auto_ids = ["django.contrib.admin", "django.contrib.auth", "django.contrib.contenttypes"]
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
if _engine == MONGODB:
    _apps_with_auto_ids = [f"caipe.mongo.apps.Mongo{app}Config" for app in ("Admin", "Auth", "ContentTypes")]
    MIGRATION_MODULES = {app: f"caipe.mongo.{app}" for app in ("admin", "auth", "contenttypes")}
    DEFAULT_AUTO_FIELD = "django_mongodb_backend.fields.ObjectIdAutoField"

INSTALLED_APPS = [
    "caipe",
    "caipe.accounts",
    "broker",
    "connections",
    "connectors",
    *_apps_with_auto_ids,
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "ninja",  # For its copy of Swagger UI.
]

# Requests

ROOT_URLCONF = "caipe.urls"
WSGI_APPLICATION = "caipe.wsgi.application"
MIDDLEWARE = [
    "caipe.routing.middleware.front_door",
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "caipe.routing.middleware.RefusalMiddleware",
]
DATA_UPLOAD_MAX_MEMORY_SIZE = 1024 * 1024
DATA_UPLOAD_MAX_NUMBER_FILES = 0

_public = urlsplit(PUBLIC_URL)
_https = _public.scheme == "https"
ALLOWED_HOSTS = [f"[{_public.hostname}]" if "[" in _public.netloc else _public.hostname]
ALLOWED_HOSTS += ["localhost", "127.0.0.1", "[::1]"]
CSRF_TRUSTED_ORIGINS = [PUBLIC_URL]
CSRF_FAILURE_VIEW = "caipe.routing.error_responses.csrf_failure"
SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT = _https
SECURE_SSL_HOST = _public.netloc
SECURE_HSTS_SECONDS = 365 * 86400 if _https else 0
SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = _https

# Sign-in

SSO = read_sso(env)
EXCHANGE_AUDIENCE = env.text("CAIPE_EXCHANGE_AUDIENCE")
EXCHANGE_TOKEN_AUDIENCES = read_exchange_token_audiences(env)
USER_TOKEN_READER = "caipe.accounts.access_tokens.person_in"
LOCAL_PASSWORDS = env.boolean("CAIPE_LOCAL_PASSWORDS", True)
# Dropping a backend also ends the sessions that it began.
AUTHENTICATION_BACKENDS = ["django.contrib.auth.backends.ModelBackend"] if LOCAL_PASSWORDS else []
AUTHENTICATION_BACKENDS += ["caipe.accounts.sso.Backend"] if SSO else []
OIDC_USE_PKCE = True
OIDC_MAX_STATES = 10
LOGIN_URL = LOGOUT_REDIRECT_URL = "login"
LOGIN_REDIRECT_URL = "connections"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]

# Pages

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [ASSETS_DIR / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "caipe.accounts.views.account_context",
            ]
        },
    }
]
STATIC_URL = "/static/"
STATICFILES_DIRS = [ASSETS_DIR / "static"]
WHITENOISE_USE_FINDERS = True  # No collectstatic step.
TIME_ZONE = "UTC"
USE_I18N = False

SETTINGS_WARNINGS = settings_warnings(env, CONNECTORS, ADMIN_API_KEY)
