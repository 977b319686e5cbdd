"""`caipe import_caipe` at two sizes, from a source with no indexes."""

from contextlib import closing

from tests.benchmarks.upkeep import timed
from tests.support import databases
from tests.support.caipe_database import ISSUER, CaipeDatabase
from tests.support.deployment import Deployment


def measure(folder, database, provider, counts):
    mongod = databases.create("mongodb")
    mongod.start()
    print("| Connections | Seconds | ms each | Peak MB | Seconds to repeat |\n|--:|--:|--:|--:|--:|")
    try:
        for count in counts:
            deployment = Deployment(folder, database.new_database(f"imported{count}"))
            deployment.configure(acme=provider.table())
            deployment.command("migrate")
            with closing(CaipeDatabase(mongod)) as source:
                source.add_connector()
                source.connect_many(count)
                command = ["import_caipe", "--from", source.url, "--issuer", ISSUER]
                seconds, peak = timed(deployment, command, f"Imported: {count}\n")
                again, _ = timed(deployment, command, f"{count}: already imported")
            each = seconds / count * 1000
            print(f"| {count:,} | {seconds:.0f} | {each:.2f} | {peak:.0f} | {again:.0f} |", flush=True)
    finally:
        mongod.destroy()
