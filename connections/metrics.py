"""Prometheus metrics. Under `caipe serve` each worker keeps its own in a file, and a scrape adds them up."""

import os

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, generate_latest, multiprocess

# Every label has a small, fixed set of values; none names a user.
releases = Counter(
    "caipe_releases", "Tokens released; the provider is empty for custom scopes.", ["provider"]
)
refusals = Counter("caipe_refusals", "Requests refused, by error code.", ["code"])
refreshes = Counter("caipe_refreshes", "Refresh calls to providers.", ["provider", "outcome"])
latency = Histogram(
    "caipe_request_seconds",
    "Time to answer a request.",
    ["route"],
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10),
)


def exposition() -> bytes:
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
