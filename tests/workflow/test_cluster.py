"""What a cluster asks of the workflow. `.ci/run` also takes the demo through a real SLURM."""

import errno
import fcntl
import os
import re
import signal
import subprocess
import sys
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from surveys import ROOT, execute, run_steps, table, write_stars
from test_archive import server, votables  # noqa: F401

from kimapipe.config.survey import Config
from kimapipe.errors import InputError
from kimapipe.survey import cost, lock, store
from kimapipe.survey.batch import Batch
from kimapipe.survey.results import ResultsFolder

SLURM = ROOT / "workflow/profiles/slurm"
needs_plugin = pytest.mark.skipif(
    not (find_spec("snakemake_executor_plugin_slurm") or os.environ.get("KIMAPIPE_NO_SKIPS")),
    reason="install kimapipe[slurm]",
)

# Takes a lock as the host that it is told, and keeps it until its input ends.
HOLDER = """
import runpy, socket, sys
from pathlib import Path
module, path, host = sys.argv[1:]
socket.gethostname = lambda: host
Lock = runpy.run_path(module)["Lock"]
Lock.__init__.__globals__["TOUCH_EVERY"] = 0.02
Lock(Path(path), wait=False)
print(flush=True)
sys.stdin.read()
"""


@contextmanager
def held_run(folder, host=None):
    """Another process that has claimed a results `folder`, on this host or as if on another."""
    words = [lock.__file__, folder / store.RUN_LOCK, host or lock.Holder.this_process().host]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, *words], **pipes) as holder:
        try:
            assert holder.stdout.readline()
            yield holder
        finally:
            holder.kill()


def age_claim(folder):
    """Make the claim on a results `folder` look long silent, and return its path."""
    (claim,) = (folder / store.RUN_LOCK).iterdir()
    os.utime(claim, (time.time() - lock.ABANDONED_AFTER - 1,) * 2)
    return claim


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, None])
def test_a_second_run_is_refused_whatever_flock_does(code, tmp_path, monkeypatch):
    def flock(*_):  # without a code it always grants, as on another node under localflock
        if code:
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(fcntl, "lockf", flock)
    settings = {"inputs": write_stars(tmp_path / "data", "a"), "variants": "single"}
    with ResultsFolder(tmp_path / "out").claim(), pytest.raises(InputError, match="another run"):
        run_steps(**settings, out=tmp_path / "out")
    assert run_steps(**settings, out=tmp_path / "out") == [("a", "single")]


def test_a_run_on_this_host_holds_while_suspended_and_not_once_killed(tmp_path):
    with held_run(tmp_path) as holder:
        holder.send_signal(signal.SIGSTOP)
        os.waitpid(holder.pid, os.WUNTRACED)
        age_claim(tmp_path)
        with pytest.raises(InputError, match=f"process {holder.pid} "):
            ResultsFolder(tmp_path).claim()
    ResultsFolder(tmp_path).claim().release()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when a process started")
def test_a_reused_pid_holds_nothing(tmp_path):
    earlier = lock.Holder.this_process()._replace(started="1")
    store.write_json(tmp_path / store.RUN_LOCK / "claim", earlier._asdict())
    ResultsFolder(tmp_path).claim().release()


def test_a_run_on_another_host_holds_until_it_is_long_silent(tmp_path):
    with held_run(tmp_path, "login2"):
        claim, deadline = age_claim(tmp_path), time.monotonic() + 10
        while claim.stat().st_mtime < time.time() - lock.ABANDONED_AFTER:
            assert time.monotonic() < deadline, "the holder shows no sign of life"
            time.sleep(0.01)
    # It has been killed, which nothing on this host can tell.
    with pytest.raises(InputError, match=f"on login2.* lapses in .* delete .*{store.RUN_LOCK}"):
        ResultsFolder(tmp_path).claim()
    age_claim(tmp_path)
    ResultsFolder(tmp_path).claim().release()


def test_a_run_that_ends_leaves_no_lock_for_other_hosts(tmp_path):
    with held_run(tmp_path, "login2") as holder:
        holder.communicate()
    ResultsFolder(tmp_path).claim().release()


def test_a_run_that_wakes_to_find_its_lock_taken_stops(tmp_path):
    with held_run(tmp_path, "login2") as holder:
        holder.send_signal(signal.SIGSTOP)
        os.waitpid(holder.pid, os.WUNTRACED)
        age_claim(tmp_path)
        with ResultsFolder(tmp_path).claim():
            holder.send_signal(signal.SIGCONT)
            assert holder.wait(10) == -signal.SIGTERM


def test_writers_that_find_an_emptied_claim_together_take_turns(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "ASK_EVERY", 0.001)
    store.write_text(tmp_path / store.WRITE_LOCK / "claim", "")  # as a power cut leaves it
    os.utime(tmp_path / store.WRITE_LOCK / "claim", (0, 0))
    together, inside = threading.Barrier(8), []

    def write(number):
        together.wait()
        with store.sole_writer(tmp_path):
            inside.append(number)
            time.sleep(0.005)
            return inside[-1] == number

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(write, range(8)))
    assert list((tmp_path / store.WRITE_LOCK).parent.iterdir()) == []


@needs_plugin
def test_every_job_that_works_is_submitted_with_a_time_of_its_own(tmp_path):
    (tmp_path / "ids.txt").write_text("\n".join(map(str, range(1, 601))))
    words = ["run", "--source-ids", "ids.txt", "--", "--dry-run", "--workflow-profile", SLURM]
    done = execute("kimapipe", *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    minutes = dict(re.findall(r"(?s)\n(?:rule|checkpoint) (\w+):.*?runtime=(\d+)", done.stdout))
    assert minutes.pop("download") == "110"
    for rule in ("ingest", "plan", "gather", "population", "report"):
        assert int(minutes[rule]) < int(minutes["all"]), rule  # which has the profile's default
    rules = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*"))
    assert "localrule" not in rules  # a dry run would not show it


def test_the_jobs_of_a_whole_survey_grow_with_it(tmp_path):
    run_steps(inputs=write_stars(tmp_path / "data", "abc"), out=tmp_path / "out", variants="single")
    indexes = list(tmp_path.glob("out/store/inputs/*.index.jsonl"))
    assert 3 <= cost.ingested_targets([*indexes, tmp_path / "not yet"]) <= 6
    assert cost.survey_minutes(Config(), 100_000) > 2 * 20  # docs/performance.md
    assert cost.survey_megabytes(1_000_000) > 10 * 228


def test_downloads_can_be_made_ahead_for_nodes_without_a_network(server, tmp_path):  # noqa: F811
    (tmp_path / "ids.txt").write_text("128\n256\n")
    settings = {"source_ids": str(tmp_path / "ids.txt"), "archive": {"url": server.url}}
    settings |= {"out": str(tmp_path / "out"), "variants": ["single"]}
    store.write_json(tmp_path / "survey.json", settings)
    words = ["run", "--config", "survey.json", "--cores", 1, "--", "--until", "download"]
    done = execute("kimapipe", *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in (tmp_path / "out/logs").iterdir()} == {"download", "snakemake"}
    server.asked.clear()
    run_steps(**settings)
    assert server.asked == []
    assert table(tmp_path / "out", "targets").status.tolist() == ["ok", "ok"]


def test_any_later_release_of_snakemake_9_is_allowed():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (r.specifier for r in map(Requirement, dependencies) if r.name == "snakemake")
    tested = Version(version("snakemake"))
    assert tested in allowed
    assert f"{tested.major}.{tested.minor + 50}" in allowed


@pytest.mark.parametrize(("name", "measured"), [("single", 110), ("scan2", 137), ("kep1", 149)])
def test_dnest4_jobs_are_sized_by_what_a_fit_takes(name, measured):
    config = Config(engine="dnest4", variants=[name])
    variant = config.fitted[name]
    assert cost.seconds_per_fit(config, variant) == pytest.approx(measured, rel=0.3)
    batch = Batch("key", "a", size=64, transits=64 * 80)
    assert 60 * cost.fit_minutes(config, variant, batch) > 2 * 64 * measured
    longer = Config(engine="dnest4", variants=[name], sampler={"dnest4_steps": 40_000})
    assert cost.seconds_per_fit(longer, variant) > 5 * measured
