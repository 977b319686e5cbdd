"""Log lines that outside text cannot forge, and that hold no secret."""

import logging
import re
from typing import Any

from connectors.text import plain


class LineFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return plain(super().formatMessage(record), 2000)


def drop_query(record: logging.LogRecord) -> bool:
    """`runserver` logs whole URLs, and a callback's holds the code."""
    record.msg, record.args = re.sub(r"\?\S*", "", record.getMessage()), ()
    return True


def logging_config(level: str) -> dict[str, Any]:
    quiet = {"level": "WARNING"}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {
            "text": {"()": LineFormatter, "fmt": "%(asctime)s %(levelname)s %(name)s %(message)s"}
        },
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "text"}},
        "root": {"handlers": ["stderr"], "level": level},
        "loggers": {
            "django": {"handlers": [], "level": "INFO" if level == "DEBUG" else level},
            "django.request": {"level": "ERROR"},  # The access log has the 4xx replies.
            "django.server": {"handlers": [], "filters": [drop_query], "propagate": True},
            # These print tokens, codes or whole documents at their lower levels.
            "oauthlib": quiet,
            "requests_oauthlib": quiet,
            "pymongo": quiet,
            "urllib3": {"level": "ERROR"},
        },
    }
