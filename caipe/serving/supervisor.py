"""Granian's main process, with a folder in which its workers share their metrics."""

import os
import tempfile

from granian.cli import entrypoint

if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="caipe-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        entrypoint()  # type: ignore[no-untyped-call]
