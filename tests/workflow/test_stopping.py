"""However a run is stopped, it says so in a line, and leaves no process behind."""

import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
import yaml
from surveys import command, execute, write_stars

# A fit that would go on for as long as any test may last.
ENDLESS = {"precision": 1e-4, "min_ess": 10**8, "max_calls": 10**11, "max_seconds": 10**4}
PATIENCE = 120  # seconds


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def fitting(tmp_path):
    """A run in the midst of a fit, and its processes: the job, then the fit's own."""
    settings = {"sampler": ENDLESS, "variants": ["single"], "batch_size": 1}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
    words = ["run", write_stars(tmp_path / "data", "ab"), "--config", "config.yaml", "--cores", 1]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(
        command("kimapipe", *words), cwd=tmp_path, process_group=0, **pipes
    ) as run:
        try:
            found = []
            while len(found) < 2:
                assert run.poll() is None, run.stdout.read()
                time.sleep(0.05)
                with suppress(psutil.Error):
                    children = psutil.Process(run.pid).children(recursive=True)
                    found = [each for each in children if "fit" in each.cmdline()]
            yield run, found
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, 143)],
    ids=["ctrl-c", "sigterm"],
)
def test_a_signal_ends_the_run_with_one_line(fitting, send, number, status, tmp_path):
    run, processes = fitting
    send(run.pid, number)
    shown = run.communicate(timeout=PATIENCE)[0]
    assert shown == f"kimapipe: stopped by {number.name}; run again to resume\n"
    assert run.returncode == status
    assert all(map(is_gone, processes))
    assert not list(tmp_path.glob("results/**/*.partial"))
    assert not list(tmp_path.glob("results/store/locks/*"))


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["run", "job"])
def test_no_fit_outlives_a_killed_process(fitting, victim):
    run, processes = fitting
    (run if victim == "run" else processes[0]).kill()
    deadline = time.monotonic() + PATIENCE
    while not all(map(is_gone, processes)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


# Stands for a Snakemake that has cancelled a cluster's jobs, and then sleeps.
SLEEPER = """
import contextlib, os, signal, time
from kimapipe.cli.stopping import Stopper
with Stopper():
    with contextlib.suppress(KeyboardInterrupt):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(1000)
    time.sleep(1000)
"""


@pytest.mark.slow
def test_a_snakemake_that_sleeps_after_cancelling_is_woken():
    done = subprocess.run([sys.executable, "-c", SLEEPER], capture_output=True, text=True)
    assert done.stderr == "kimapipe: stopped by SIGTERM; run again to resume\n"
    assert done.returncode == 143


def test_a_full_disk_ends_the_run_at_the_first_job_that_meets_it(tmp_path):
    settings = {"variants": ["kep1"], "batch_size": 1, "samples": {"keep": "all", "count": 1000}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
    words = ["run", write_stars(tmp_path / "data", "abcd"), "--config", "config.yaml"]

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = execute("kimapipe", *words, "--cores", 1, cwd=tmp_path, preexec_fn=little_room)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.startswith("kimapipe: File too large; make room for ")
    assert 1 <= len(list(tmp_path.glob("results/logs/fit/*/*.log"))) <= 2  # one may be starting
