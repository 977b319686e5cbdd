import json

import pytest


class Askers:
    """Starts `asker` processes on the deployment's database."""

    def __init__(self, deployment):
        self.deployment = deployment

    def start(self, *commands):
        go = self.deployment.folder / "go"
        go.unlink(missing_ok=True)
        processes = [self.deployment.run("tests.faults.asker", *command.split()) for command in commands]
        for process in processes:
            process.wait_until(lambda process=process: "ready" in process.output, "the asker")
        go.touch()
        return processes

    @staticmethod
    def results(*processes):
        for process in processes:
            assert process.popen.wait(150) == 0, process.output
            assert "Traceback" not in process.output, process.output
        lines = [line for process in processes for line in process.output.splitlines()]
        return [json.loads(line) for line in lines if line.startswith("{")]


@pytest.fixture
def askers(deployment, acme, provider):
    deployment.configure(acme=provider.table())
    deployment.env["DJANGO_SETTINGS_MODULE"] = "caipe.settings"
    return Askers(deployment)
