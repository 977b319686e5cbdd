"""The demo provider, without a slow password hash."""

from caipe.demo.provider.settings import *  # noqa: F403

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
