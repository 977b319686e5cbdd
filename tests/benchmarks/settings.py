"""The real settings, plus the two things that the broker is measured against."""

import os

from caipe.settings import *  # noqa: F403
from caipe.settings import DATABASES, INSTALLED_APPS, MIDDLEWARE

INSTALLED_APPS += ["oauth2_provider", "tests.benchmarks"]
if os.environ.get("BENCH_BASELINES"):
    MIDDLEWARE.insert(0, "tests.benchmarks.baselines.serve_baselines")

# The peer's own models have integer keys, which MongoDB lacks. It allows swapping them.
if DATABASES["default"]["ENGINE"] == "django_mongodb_backend":
    MIGRATION_MODULES["oauth2_provider"] = None  # noqa: F405
    OAUTH2_PROVIDER_APPLICATION_MODEL = "benchmarks.Application"
    OAUTH2_PROVIDER_ACCESS_TOKEN_MODEL = "benchmarks.AccessToken"
    OAUTH2_PROVIDER_REFRESH_TOKEN_MODEL = "benchmarks.RefreshToken"
    OAUTH2_PROVIDER_ID_TOKEN_MODEL = "benchmarks.IDToken"
    OAUTH2_PROVIDER_GRANT_MODEL = "benchmarks.Grant"
    OAUTH2_PROVIDER_DEVICE_GRANT_MODEL = "benchmarks.DeviceGrant"
