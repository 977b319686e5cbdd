"""The real settings, on a throwaway server of the kind that TEST_DATABASE names."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

from tests.support import databases
from tests.support.processes import ADMIN_KEY, KEYS, is_a_setting

SCRATCH = Path(tempfile.mkdtemp(prefix="caipe-tests-"))
atexit.register(shutil.rmtree, SCRATCH, ignore_errors=True)

DATABASE_KIND = os.environ.get("TEST_DATABASE", "sqlite")
DATABASE_MISSING = databases.why_missing(DATABASE_KIND)
DATABASE_SERVER = databases.create("sqlite" if DATABASE_MISSING else DATABASE_KIND)
DATABASE_SERVER.start()
atexit.register(DATABASE_SERVER.destroy)

# A developer's own settings must not reach the tests.
for _name in filter(is_a_setting, list(os.environ)):
    del os.environ[_name]
os.environ.update(
    KEYS,
    CAIPE_ADMIN_API_KEY=ADMIN_KEY,
    CAIPE_ENV_FILE=os.devnull,
    DATABASE_URL=DATABASE_SERVER.new_database("main"),
)

from caipe.settings import *  # noqa: E402, F403
from caipe.settings import ALLOWED_HOSTS, DATABASES  # noqa: E402

TEST_DATABASE_URL = DATABASE_SERVER.url("tests")
DATABASES["default"]["TEST"] = {"NAME": DATABASE_SERVER.name("tests")}
ALLOWED_HOSTS += ["testserver"]
# Or every test client would read all static files as it starts.
WHITENOISE_AUTOREFRESH = True
