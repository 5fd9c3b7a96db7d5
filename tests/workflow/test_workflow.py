"""The commands and the Snakemake workflow, run as a user runs them."""

import io
import os
import pty
import re
import resource
import select
import signal
import subprocess
import termios
import time
from importlib import metadata

import pandas as pd
import pytest
import yaml
from surveys import (
    QUICK,
    ROOT,
    assert_same_tables,
    command,
    execute,
    run_steps,
    table,
    write_star,
    write_stars,
)
from test_archive import server, votables  # noqa: F401

from kimapipe.cli import main
from kimapipe.survey import store

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def write_config(path, **settings):
    quick = {"sampler": QUICK, "variants": ["single", "scan1"], "report": {"enabled": False}}
    path.write_text(yaml.safe_dump(quick | settings))
    return path


def finished_fits(out):
    """Each file of fits, and when it was written."""
    return {path: path.stat().st_mtime_ns for path in out.glob("store/batches/*/*.parquet")}


@pytest.mark.slow
def test_a_new_survey_runs_the_demo(tmp_path):
    main(["init", str(tmp_path)])
    options = ["--config", "variants=single,kep1", f"sampler={QUICK}", "followup={enabled: no}"]
    options.append("report={max_pages: 0}")
    done = execute("snakemake", "--cores", 2, *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found = table(tmp_path / "results", "targets").merge(
        table(tmp_path / "results", "comparison"), on="target_id"
    )
    verdicts = found.set_index("name").verdict
    assert (verdicts["Giant planet"], verdicts["Faint single star"]) == ("keplerian", "single")
    secure = found.set_index("name").secure
    assert secure[["Giant planet", "Passing a neighbour", "Two bad visits"]].tolist() == [
        True,
        False,
        False,
    ]
    assert "15 targets, 30 fits" in done.stdout
    with pytest.raises(SystemExit):
        main(["init", str(tmp_path)])


def test_odd_names_stay_text_and_a_configfile_inherits_nothing(tmp_path):
    target, variant = "it's {a} $(étoile)", "../{my} `variant`"
    data, out = tmp_path / "my {data}", tmp_path / "the 'results' {1}"
    write_star(data / f"{target}.csv", accel_ra=1.0)
    config = write_config(
        tmp_path / "a survey.yaml",
        inputs=[str(data)],
        out=str(out),
        variants=["single", variant],
        custom_variants={variant: {"baseline": 7}},
    )
    main(["init", str(tmp_path / "demo")])
    options = ["--snakefile", ROOT / "Snakefile", "--directory", tmp_path / "demo"]
    options += ["--configfile", config]
    done = execute("snakemake", "--cores", 2, *options, cwd=tmp_path, env=os.environ | ASCII_LOCALE)
    assert done.returncode == 0, done.stderr
    assert f"{target}: acceleration" in done.stdout
    evidence = table(out, "evidence")[["target_id", "variant", "status"]]
    assert evidence.values.tolist() == [[target, "single", "ok"], [target, variant, "ok"]]
    assert table(out, "warnings").empty  # the demo's sheet would match no target


HOST = """
configfile: "config.yaml"

rule all:
    input: "sizes.txt"

module survey:
    snakefile: %r
    config: config["kimapipe"]
    prefix: "gaia"

use rule * from survey as survey_*

onstart:
    print("the host starts")
    survey.onstart()

onsuccess:
    survey.onsuccess()

rule sizes:
    input: "gaia/my results/comparison.parquet", "gaia/my results/detections.parquet"
    output: "sizes.txt"
    shell: "wc -c {input:q} > {output}"

rule unrelated:
    output: touch("unrelated.txt")
"""


@pytest.mark.slow
def test_it_runs_as_a_module_with_the_config_of_its_host(tmp_path):
    write_stars(tmp_path / "data", "ab")
    settings = {"inputs": "data", "sampler": QUICK, "variants": ["single"], "batch_size": 1}
    config = {"mine": 1, "kimapipe": settings | {"out": "my results"}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    (tmp_path / "Snakefile").write_text(HOST % str(ROOT / "Snakefile"))
    done = execute("snakemake", "--cores", 2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "the host starts" in done.stdout
    assert "my results/detections.parquet" in (tmp_path / "sizes.txt").read_text()
    run_steps(**settings | {"inputs": tmp_path / "data", "out": tmp_path / "alone"})
    assert_same_tables(tmp_path / "gaia/my results", tmp_path / "alone")
    assert not list(tmp_path.glob("gaia/my results/store/parts/*"))
    assert "2 targets, 2 fits" in done.stdout

    config["kimapipe"]["seed"] = 1
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    done = execute("snakemake", "--cores", 1, "unrelated", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_same_tables(tmp_path / "gaia/my results", tmp_path / "alone")


def test_a_terminal_gets_a_bar_and_the_summary_and_the_log_goes_to_a_file(tmp_path):
    config = write_config(tmp_path / "config.yaml", variants=["single"])
    words = ["run", write_stars(tmp_path / "data", "a"), "--out", tmp_path, "--config", config]
    screen, device = pty.openpty()
    termios.tcsetwinsize(device, (24, 100))
    subprocess.run(command("kimapipe", *words), stdout=device, stderr=device, check=True)
    shown = ""
    while select.select([screen], [], [], 0.2)[0]:
        shown += os.read(screen, 100_000).decode(errors="replace")
    assert "%|" in shown
    assert "1 targets, 1 fits" in shown
    assert shown.count("\n") < 10
    (log,) = tmp_path.glob("logs/snakemake/*")
    assert "localrule fit" in log.read_text()
    assert "localrule all" in execute("kimapipe", *words, "--verbose").stderr


def test_a_users_file_that_appears_during_the_run_is_kept(tmp_path):
    config = write_config(tmp_path / "config.yaml", variants=["single"])
    out = tmp_path / "out"
    words = ["run", write_stars(tmp_path / "data", "a"), "--out", out, "--config", config]
    with store.sole_writer(tmp_path / "out"):  # the run is checked, and then waits for this
        run = subprocess.Popen(command("kimapipe", *words), stderr=subprocess.PIPE, text=True)
        while not (out / store.RUN_LOCK).exists():
            assert run.poll() is None
            time.sleep(0.02)
        (out / "evidence.parquet").write_text("mine")
    assert "evidence.parquet would be replaced" in run.communicate()[1]
    assert run.returncode == 1
    assert (out / "evidence.parquet").read_text() == "mine"


@pytest.mark.parametrize(
    ("settings", "made", "spared"),
    [
        ({}, {"fit_all"}, {"fit", "gather_batch", "population_batch"}),
        ({"batch_size": 16}, {"fit", "gather_batch", "population_batch"}, {"fit_all"}),
    ],
)
def test_a_small_batch_is_one_job_unless_its_size_is_set(tmp_path, settings, made, spared):
    data, out = write_stars(tmp_path / "data", "abcdefghijklmnopq"), tmp_path / "out"
    run_steps(inputs=data, out=out, variants="single", **settings)
    (plan,) = out.glob(store.PLAN.format(plan="*"))
    store.write_text(out / store.WANTED.format(product=plan.name), "")
    plan.touch()  # as if the workflow had made it, so that a dry run sees the batches
    config = write_config(tmp_path / "config.yaml", variants=["single"], seed=1, **settings)
    done = execute("kimapipe", "run", data, "--out", out, "--config", config, "--", "--dry-run")
    jobs = dict(re.findall(r"(?m)^(\w+) +(\d+)$", done.stdout))
    assert {jobs[rule] for rule in made} == {"2"}
    assert not spared & jobs.keys()


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"kimapipe {metadata.version('kimapipe')}\n"


@pytest.mark.slow
def test_a_killed_run_resumes_and_a_live_one_is_left_alone(tmp_path):
    data, out = write_stars(tmp_path / "data", "abc"), tmp_path / "out"
    config = write_config(tmp_path / "config.yaml", batch_size=1)
    words = ["run", data, "--out", out, "--config", config]
    with subprocess.Popen(
        command("kimapipe", *words, "--cores", 1), stderr=subprocess.DEVNULL, process_group=0
    ) as first:
        try:
            while len(finished_fits(out)) < 3:
                assert first.poll() is None
                time.sleep(0.02)
            os.killpg(first.pid, signal.SIGSTOP)
            second = execute("kimapipe", *words, "--seed", 1)
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    assert second.returncode != 0
    assert "another run" in second.stderr
    before = finished_fits(out)
    assert len(before) < 6

    resumed = execute("kimapipe", *words, "--cores", 2)
    assert resumed.returncode == 0, resumed.stderr
    after = finished_fits(out)
    assert len(after) == 6  # a job for each target and variant
    assert len(before.items() - after.items()) <= 1  # the one in flight
    run_steps(inputs=sorted(data.iterdir(), reverse=True), out=tmp_path / "undisturbed")
    assert_same_tables(out, tmp_path / "undisturbed")

    write_stars(data, "d")
    write_config(config, batch_size=1, thresholds={"detection": 1000})
    assert execute("kimapipe", *words).returncode == 0
    assert after.items() < finished_fits(out).items()
    assert table(out, "comparison").target_id.tolist() == list("abcd")


@pytest.mark.slow
def test_a_run_that_could_not_write_resumes(tmp_path):
    data, out = write_stars(tmp_path / "data", "ab"), tmp_path / "out"
    config = write_config(tmp_path / "config.yaml", variants=["single"], samples="all")
    words = ["run", data, "--out", out, "--config", config]

    def full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    failed = execute("kimapipe", *words, preexec_fn=full_disk)
    assert failed.returncode != 0
    assert "File too large" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert list(out.rglob("*.parquet")) == []
    assert execute("kimapipe", *words).returncode == 0
    run_steps(inputs=data, out=tmp_path / "undisturbed", variants="single")
    assert_same_tables(out, tmp_path / "undisturbed")


@pytest.mark.slow
def test_a_survey_of_source_ids_downloads_once(server, tmp_path):  # noqa: F811
    ids, out = tmp_path / "ids.txt", tmp_path / "out"
    ids.write_text("128\n999\n256\n")
    archive = {"url": f"http://127.0.0.1:{server.server_port}/"}
    config = write_config(tmp_path / "config.yaml", archive=archive, variants=["single"])
    done = execute("kimapipe", "run", "--source-ids", ids, "--out", out, "--config", config)
    assert done.returncode == 0, done.stderr
    statuses = table(out, "targets").set_index("target_id").status
    assert statuses.to_dict() == {"128": "ok", "256": "ok", "999": "failed"}
    assert "999: the archive has no" in done.stdout

    server.asked.clear()
    ids.write_text("256\n384\n")
    fitted = run_steps(source_ids=ids, out=out, archive=archive, variants="single")
    assert (server.asked, fitted) == ([["384"]], [("384", "single")])
    assert table(out, "targets").target_id.tolist() == ["256", "384"]


def test_a_run_that_fits_nothing_fails_but_lists_its_inputs(tmp_path):
    (tmp_path / "notes.csv").write_text("nothing,useful\n1,2\n")
    done = execute("kimapipe", "run", "notes.csv", "--out", "out", cwd=tmp_path)
    assert done.returncode != 0
    assert "nothing could be fitted" in done.stderr
    assert "Traceback" not in done.stderr
    assert table(tmp_path / "out", "targets").status.tolist() == ["failed"]


def test_a_misspelt_key_stops_snakemake_before_any_job(tmp_path):
    options = ["--snakefile", ROOT / "Snakefile", "--config", "inputs=.", "sed=1"]
    done = execute("snakemake", "--cores", 1, *options, cwd=tmp_path)
    assert done.returncode != 0
    assert "did you mean 'seed'" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "results").exists()


def test_fit_jobs_start_without_the_heavy_libraries(tmp_path):
    out = tmp_path / "out"
    run_steps(inputs=write_stars(tmp_path / "data", "a"), out=out, variants="single")
    (file,) = finished_fits(out)
    file.unlink()
    words = ["fit", file.parent.name, file.stem.removeprefix("fit-")]
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = execute("kimapipe.cli.job", *words, cwd=out, env=environment)
    assert "1 fitted" in done.stdout
    modules = [line.rpartition("|")[2].strip() for line in done.stderr.splitlines()]
    packages = {module.partition(".")[0] for module in modules if "." in module}
    assert "numpy" in packages
    assert packages.isdisjoint({"pandas", "astropy", "matplotlib", "scipy", "snakemake"})


def test_simulate_then_ingest(tmp_path, capsys):
    main(["simulate", str(tmp_path), "--stars", "3"])
    capsys.readouterr()
    main(["ingest", str(tmp_path / "epochs")])
    printed = capsys.readouterr()
    header = "target_id,time_jd,w_mas,sigma_mas,psi_rad,parallax_factor,n_ccd\n"
    assert printed.out.startswith(header)
    ids = set(pd.read_csv(tmp_path / "truth.csv").target_id)
    assert set(pd.read_csv(io.StringIO(printed.out)).target_id) == ids
    assert printed.err.count("dropped") == 3
    with pytest.raises(SystemExit, match="1"):
        main(["ingest", str(tmp_path / "truth.csv")])
    assert "truth.csv" in capsys.readouterr().err
