"""The real settings, giving up on a database after one second, for tests that take it away."""

from caipe.settings import *  # noqa: F403
from caipe.settings import DATABASES
from connections.storage import retried_writes

retried_writes.CALLER_WAITS_SECONDS = 1
_options = DATABASES["default"]["OPTIONS"]
for _name, _value in {"timeout": 1, "serverSelectionTimeoutMS": 1000}.items():
    if _name in _options:
        _options[_name] = _value
