"""`make bench`. docs/performance.md explains the method."""

import argparse
import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import admin_lists, importing, upkeep, waiting
from tests.benchmarks.site import SERVED_APART, Site
from tests.support import databases
from tests.support.provider import Provider

SCALED = ("provider session", "check of 1 tool", "My Connections")


def compare(small, large, options):
    rounds, seconds = options.rounds, options.seconds
    floors = ["floor", "floor, queued"] if options.database == "sqlite" else ["floor"]
    kinds = (*floors, "peer", "custom session", *SCALED, "check of 100 tools", "bare proxy", "gateway call")
    loads = {kind: small.load(kind) for kind in kinds}
    scaled = {kind: large.load(kind) for kind in SCALED}
    order = [load for kind in loads for load in (loads[kind], scaled.get(kind)) if load]
    for load in order:
        load.run(1)
    for number in range(rounds):
        print(f"Round {number + 1} of {rounds}", file=sys.stderr)
        for load in order[:: -1 if number % 2 else 1]:
            load.runs.append(load.run(seconds))

    print(
        "| Load | Connections | req/s | p50 ms | p99 ms | MB a worker | Wrong |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for load in order:
        figures = f"{load.middle('rate'):,.0f} | {load.middle('p50'):.1f} | {load.middle('p99'):.0f}"
        memory, wrong = max(run["megabytes"] for run in load.runs), sum(run["wrong"] for run in load.runs)
        memory = "" if load.name in SERVED_APART else f"{memory:.0f}"
        print(f"| {load.name} | {load.site.count:,} | {figures} | {memory} | {wrong} |")
    hundred = loads["check of 1 tool"].against(loads["check of 100 tools"], "rate")
    print(f"\nA check of 100 tools takes {hundred:.2f} times as long as a check of one.")
    for kind in ("provider session", "custom session") if "floor, queued" in loads else ():
        print(f"A {kind} against the queued floor: {loads[kind].against(loads['floor, queued'], 'rate'):.2f}")
    if any(run["wrong"] for load in order for run in load.runs):
        sys.exit("Some replies were wrong, and wrk's latencies include those, so no ratios are given.")
    return {
        "provider_session_vs_floor": loads["provider session"].against(loads["floor"], "rate"),
        "custom_session_vs_floor": loads["custom session"].against(loads["floor"], "rate"),
        "custom_session_vs_peer": loads["custom session"].against(loads["peer"], "rate"),
        "gateway_vs_bare_proxy": loads["gateway call"].against(loads["bare proxy"], "rate"),
        "latency_100k_vs_1k": max(scaled[kind].against(loads[kind], "p50") for kind in SCALED),
    }


def soak(site, minutes):
    loads = [site.load(kind) for kind in ("custom session", "gateway call", *SCALED)]
    print("| Minute | Correct | Wrong | MB a worker |\n|--:|--:|--:|--:|")
    for minute in range(1, minutes + 1):
        runs = [load.run(60 // len(loads)) for load in loads]
        correct, wrong = (sum(run[figure] for run in runs) for figure in ("correct", "wrong"))
        print(f"| {minute} | {correct:,} | {wrong} | {runs[-1]['megabytes']:.1f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="make bench ARGS=")
    parser.add_argument("--database", choices=["sqlite", "mongodb", "postgres"], default="sqlite")
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--seconds", type=int, default=2, help="for each load in each round")
    parser.add_argument("--large", type=int, default=100_000, help="connections in the larger database")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--soak", type=int, metavar="MINUTES", help="watch memory under a mixed load instead"
    )
    instead.add_argument("--upkeep", action="store_true", help="time maintain and rotate_keys instead")
    instead.add_argument("--waiting", action="store_true", help="only the loads on a slow provider")
    instead.add_argument("--importing", action="store_true", help="time import_caipe instead")
    instead.add_argument("--admin", action="store_true", help="time the admin site and an upgrade instead")
    options = parser.parse_args()
    if problem := databases.why_missing(options.database) or (
        not shutil.which("wrk") and "Install wrk: apt install wrk"
    ):
        sys.exit(problem)

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="caipe-bench-")))
        stack.callback((database := databases.create(options.database)).destroy)
        stack.callback((provider := Provider()).close)
        database.start()
        if options.importing:
            return importing.measure(folder, database, provider, [options.large // 10, options.large])
        sites = []
        counts = [] if options.soak or options.admin else [options.large // 10 if options.upkeep else 1000]
        for count in counts if options.waiting else [*counts, options.large]:
            print(f"Seeding {count:,} connections", file=sys.stderr)
            sites.append(Site(folder, database, count, provider, slow=not options.upkeep))
            stack.callback(sites[-1].deployment.stop)
        if options.upkeep:
            return upkeep.measure(sites, provider)
        if options.admin:
            return admin_lists.measure(*sites)
        database.flush_to_disk()
        for site in sites:
            site.serve()
        sites[0].serve_baselines()
        if options.soak:
            return soak(*sites, options.soak)
        ratios = {} if options.waiting else compare(*sites, options)
        ratios |= waiting.measure(sites[0], options.rounds)
        print(json.dumps({name: round(ratio, 2) for name, ratio in ratios.items()}))
        return None


main()
