"""How `maintain` and `rotate_keys` grow with the number of connections."""

import os
import time

from tests.support.processes import KEYS, OTHER_KEY

ALL_DUE = "from django.utils.timezone import now; Connection.objects.update(renew_at=now())"


def timed(deployment, command, expected, **env):
    """Seconds and peak megabytes."""
    started, process = time.monotonic(), deployment.run("caipe", *command, **env)
    _, process.popen.returncode, usage = os.wait4(process.popen.pid, 0)
    assert expected in process.output, process.output
    return time.monotonic() - started, usage.ru_maxrss / 1024


def measure(sites, provider):
    def renew(handler):
        provider.calls.clear(), provider.bearers.clear()
        handler.send(200, {"access_token": "a" * 40, "refresh_token": "r" * 40, "expires_in": 86400}, {})

    provider.scripted["/token"] = renew
    keys = {"CAIPE_ENCRYPTION_KEYS": f"{OTHER_KEY},{KEYS['CAIPE_ENCRYPTION_KEYS']}"}
    print("| Command | Connections | Seconds | ms each | Peak MB |\n|---|--:|--:|--:|--:|")
    for command in ("maintain", "rotate_keys"):
        for site in sites:
            if command == "maintain":
                site.deployment.command("shell", "-c", ALL_DUE)
                seconds, peak = timed(site.deployment, [command], f"connections renewed: {site.count}")
            else:
                seconds, peak = timed(site.deployment, [command], f"{site.count} re-encrypted", **keys)
            each = seconds / site.count * 1000
            print(f"| `{command}` | {site.count:,} | {seconds:.0f} | {each:.2f} | {peak:.0f} |", flush=True)
