"""Which profiles `kimapipe run` gives to Snakemake."""

import pytest
import yaml
from snakemake.cli import parse_args
from surveys import ROOT

from kimapipe.cli import main
from kimapipe.cli.profiles import find_profile, with_profiles


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CONFIG_DIRS", str(tmp_path / "site"))
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)


def write_profile(folder, **settings):
    folder.mkdir(parents=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(settings))
    return folder


def understood(options, profile=None, cores=None):
    """What Snakemake makes of the command line."""
    words = [*with_profiles(options, profile, cores), f"--snakefile={ROOT / 'workflow/Snakefile'}"]
    return parse_args(words)[1]


def test_each_profile_of_the_users_comes_before_the_packaged_one(tmp_path, capsys):
    (tmp_path / "slurm").mkdir()  # of logs, say
    assert find_profile("slurm") == ROOT / "workflow/profiles/slurm"
    for place in ("site/snakemake", "home/snakemake", "workflow/profiles", "profiles"):
        own = write_profile(tmp_path / place / "slurm", jobs=3)
        assert find_profile("slurm") == own
        assert str(own) in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [["--workflow-profile", "a/mine"], ["--workflow-prof=a/mine"], ["--profile", "a/mine"]],
)
def test_a_relative_profile_counts_beside_the_default_options(options, tmp_path):
    write_profile(tmp_path / "a/mine", jobs=3)
    found = understood(options)
    assert (found.jobs, found.cores, found.nolock, found.keep_going) == (3, None, True, True)


def test_the_users_cores_and_standing_profile_are_heeded(tmp_path, monkeypatch):
    assert understood(["--cores", "77"]).cores == understood([], cores=77).cores == 77
    assert understood([]).cores >= 1
    monkeypatch.setenv("SNAKEMAKE_PROFILE", str(write_profile(tmp_path / "mine", retries=7)))
    assert understood([]).retries == 7


def test_only_a_plain_local_run_counts_its_jobs_by_the_minute(tmp_path):
    write_profile(tmp_path / "mine", **{"max-jobs-per-timespan": "3/2s"})
    runs = understood([]), understood(["--executor", "local"]), understood([], "mine")
    limits = [each.max_jobs_per_timespan for each in runs]
    assert [(each.max_jobs, each.timespan) for each in limits] == [(6000, 60), (100, 1), (3, 2)]


@pytest.mark.parametrize("words", [["--profile", "slrum"], ["--", "--workflow-profile", "slrum"]])
def test_a_profile_that_is_not_there_is_refused(words, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["run", str(ROOT / "resources/demo"), *words])
    assert "no profile 'slrum'" in capsys.readouterr().err
    assert not (tmp_path / "results").exists()


def test_the_slurm_profile_can_stand_in_for_the_default_one():
    folders = ("profiles/default", "workflow/profiles/slurm")
    default, slurm = (yaml.safe_load((ROOT / f / "config.yaml").read_text()) for f in folders)
    assert default.items() <= slurm.items()
