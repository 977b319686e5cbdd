import logging

import pytest

from caipe.config.logs import LineFormatter, drop_query

pytestmark = pytest.mark.once


def test_outside_text_cannot_forge_a_line_or_steer_a_terminal():
    record = logging.makeLogRecord({"msg": "GET %s", "args": ("/a\nERROR \x1b[2J",)})
    assert LineFormatter().format(record) == "GET /a\ufffdERROR \ufffd[2J"


def test_the_development_servers_log_loses_its_queries():
    record = logging.makeLogRecord({"msg": '"%s" 302', "args": ("GET /callback?code=hush HTTP/1.1",)})
    drop_query(record)
    assert record.getMessage() == '"GET /callback HTTP/1.1" 302'
