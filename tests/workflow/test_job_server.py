"""The process that starts a run's jobs: what it passes on, and that it leaves nothing behind."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from surveys import run_steps, write_stars

from kimapipe import job_client
from kimapipe.survey import store
from kimapipe.survey.failures import failures

# Stands for Snakemake. At the end it prints the CPU seconds of the processes that it waited for.
OWNER = """
import os, sys
from kimapipe.job_server import ADDRESS, serving
with serving(report=False):
    print(os.environ[ADDRESS], flush=True)
    try:
        sys.stdin.read()
    except KeyboardInterrupt:
        pass
print(sum(os.times()[2:4]))
"""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    run_steps(inputs=write_stars(folder / "data", "a"), out=folder / "out", variants="single")
    return folder / "out"


class Served:
    """A server and its owner, in a process group of their own."""

    def __init__(self, out):
        command = [sys.executable, "-c", OWNER]
        self.owner = subprocess.Popen(command, text=True, process_group=0, **PIPES)
        self.out, self.address = out, self.owner.stdout.readline().strip()
        (self.server,) = psutil.Process(self.owner.pid).children()

    def ask(self, *words):
        """The client of a job."""
        return subprocess.Popen(
            [sys.executable, "-P", "-S", job_client.__file__, *words],
            cwd=self.out.parent,
            env=os.environ | {job_client.ADDRESS: self.address, "KIMAPIPE_JOB_FOLDER": "out"},
            text=True,
            **PIPES,
        )

    def waiting_job(self):
        """The client and the process of a job that has come to the lock which the test holds."""
        client = self.ask("gather")
        assert "waiting for a lock" in client.stderr.readline()
        (job,) = self.server.children()
        return client, job


@pytest.fixture
def served(out):
    served = Served(out)
    with served.owner:
        yield served


def test_jobs_end_as_their_clients_do_and_all_are_waited_for(served, out):
    planned = served.ask("plan")
    assert (planned.communicate()[0][:22], planned.returncode) == ("1 targets in 1 batches", 0)
    refused = served.ask("fit", "batch", "stale")
    assert "settings have since been changed" in refused.communicate()[1]
    assert refused.returncode == 1

    with store.sole_writer(out):
        client, job = served.waiting_job()
        job.kill()
        client.communicate()
        assert client.returncode == 128 + signal.SIGKILL
        assert any("gather job was killed by SIGKILL" in cause for cause in failures(out))

        client, job = served.waiting_job()
        client.kill()
        client.communicate()  # which returns once the job, too, has closed its output
        job.wait(30)
    spent = served.server.cpu_times()
    assert spent.children_user + spent.children_system > 0
    assert float(served.owner.communicate()[0]) >= sum(spent[:4]) - 1e-6
    assert not Path(served.address).parent.exists()

    alone = served.ask("plan")  # without a server
    assert (alone.communicate()[0][:22], alone.returncode) == ("1 targets in 1 batches", 0)


@pytest.mark.parametrize("ending", ["ctrl-c", "killed"])
def test_nothing_outlives_the_run(served, out, ending):
    with store.sole_writer(out):
        client, job = served.waiting_job()
        if ending == "killed":
            served.owner.kill()
        else:
            os.killpg(served.owner.pid, signal.SIGINT)
            client.send_signal(signal.SIGINT)
        # The pipes close when the last process that has them is gone.
        client.communicate(timeout=30)
        served.owner.communicate(timeout=30)
    assert client.returncode != 0
    assert not job.is_running()
    assert not Path(served.address).parent.exists()
