import os
import subprocess
import sys

import pytest
from surveys import ROOT

from kimapipe.cli.job import FOLDER_VARIABLE
from kimapipe.config.file import load_config, schema
from kimapipe.config.survey import Config
from kimapipe.errors import InputError
from kimapipe.model.signal import ELEMENTS
from kimapipe.settings import Settings
from kimapipe.survey.tables import COLUMNS


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        path = tmp_path / "survey.yaml"
        path.write_bytes(text.encode(encoding))
        return load_config([path], overrides)

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("varients: [single]", "did you mean 'variants'"),
        ("sampler: {precison: 0.1}", "sampler: unknown key 'precison'; did you mean 'precision'"),
        ("variants: [kep_1]", "did you mean 'kep1'"),
        ("priors: {excentricity: 'U(0, 1)'}", "did you mean 'eccentricity'"),
        ("priors: {eccentricity: 'U(0, 2)'}", "prior of eccentricity"),
        ("priors: planets", "'survey' or 'paper'"),
        ("batch_size: 0", "batch_size"),
        ("seed: yes", "seed"),
        ("thresholds: {detection: 5.01}", "Bayes factors, not logs"),
        ("seed: 1\nseed: 2", "line 2: the key 'seed' is given twice"),
        ("sampler:\n\tprecision: 0.1", "line 2"),
        ("seed:1", "space after the colon"),
        ("custom_variants: {k: {known_objects: [{period: 'U(9, 11)'}]}}", "known1.a0"),
    ],
)
def test_a_fault_is_named_with_its_file(load, text, message):
    with pytest.raises(InputError, match=r"survey\.yaml") as error:
        load(text)
    assert message in str(error.value)


def nested_aliases(levels, form):
    """YAML in which each line holds the one before it, as often as its `form` says."""
    lines = [f"a{n}: &a{n} {form.replace('*', f'*a{n - 1}')}" for n in range(1, levels)]
    return "\n".join(["a0: &a0 {x: 1}", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (nested_aliases(10, "[*,*,*,*,*,*,*,*,*]"), "with its aliases written out"),
        (nested_aliases(10, "{<<: [*,*,*,*,*,*,*,*,*]}"), "with its aliases written out"),
        (nested_aliases(2000, "[*]"), "nested over 32 deep"),
        ("seed: &a [*a]", "alias stands within its own value"),
        ("seed: " + "[" * 2000 + "]" * 2000, "nested over 32 deep"),
        ("seed: " + "9" * 5000, "over 100 digits"),
        (f"seed: '{'9' * 5000}'", "seed"),
        (f"inputs: [{'[1], ' * 1000}]", "and 980 more"),
    ],
    ids=range(8),
)
def test_a_file_beyond_the_limits_is_refused_briefly(load, text, message):
    with pytest.raises(InputError, match=r"survey\.yaml") as error:
        load(text)
    assert message in str(error.value)
    assert len(str(error.value)) < 2000


def test_many_targets_may_share_priors_through_an_alias(load):
    others = "".join(f"  {n}: *same\n" for n in range(1, 1000))
    config = load("target_priors:\n  0: &same {jitter: 1}\n" + others)
    assert config.target_priors["999"] == {"jitter": "1"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_any_usual_encoding_and_line_end(load, encoding):
    config = load("# Relevé\r\nout: résultats\r\nseed:\u00a03\r\nlimits:\r\n", encoding)
    assert (str(config.out), config.seed) == ("résultats", 3)


def test_a_western_code_page(load):
    assert str(load("out: résultats", "cp1252").out) == "résultats"


def test_ids_and_paths_stay_as_typed(load):
    config = load(
        "out: 2026-01-02\ninputs: 010\ntarget_priors:\n"
        "  007: {jitter: 0}\n  4318465066420528000: {jitter: 1}\n  1.50: {jitter: 2}"
    )
    assert list(config.target_priors) == ["007", "4318465066420528000", "1.50"]
    assert [str(config.out), *map(str, config.inputs)] == ["2026-01-02", "010"]


def test_a_preset_on_the_command_line_keeps_the_files_overrides(load):
    config = load("priors:\n  eccentricity: Kumaraswamy(0.867, 3.03)", priors="paper")
    settings = config.fit_settings("kep1", config.fitted["kep1"])
    assert settings.preset == "paper"
    assert settings.priors == {"eccentricity": "Kumaraswamy(0.867, 3.03)"}


def test_custom_variants_join_the_defaults_and_amend_built_ins(load):
    config = load("custom_variants: {kep1: {likelihood: student_t}, both: {harmonics: 1}}")
    assert config.variants == ("single", "kep1", "scan1", "scan2", "scan3", "both")
    assert (config.fitted["kep1"].keplerians, config.fitted["kep1"].likelihood) == (1, "student_t")
    assert Config.model_validate_json(config.model_dump_json()).fitted == config.fitted


def test_one_target_may_complete_a_known_object():
    priors = {f"known1.{element}": "0.5" for element in ELEMENTS}
    settings = {"custom_variants": {"k": {"known_objects": [{}]}}, "target_priors": {7: priors}}
    assert load_config([], settings).target_priors["7"] == priors


def test_the_schema_file_is_current():
    assert (ROOT / "workflow/schemas/config.schema.json").read_text() == schema(), "make schema"


def test_a_job_does_not_parse_the_docstrings_of_the_settings():
    code = "from kimapipe.archive import ArchiveSettings as A; print(A.model_json_schema())"
    environment = os.environ | {FOLDER_VARIABLE: "."}
    shown = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert "retries" in shown
    assert "Further attempts" in schema()
    assert "Further attempts" not in shown


def test_the_docs_name_every_setting():
    text = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    keys = list(Config.model_fields)
    for name, field in Config.model_fields.items():
        if isinstance(field.default, Settings) and name != "priors":
            keys += type(field.default).model_fields
    assert [key for key in keys if f"`{key}`" not in text and f".{key}`" not in text] == []


def test_the_docs_name_every_column():
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("tables", "known_planets"))
    names = {column.name for columns in COLUMNS.values() for column in columns}
    patterned = ("dropped_", "ln_bf_")
    assert {n for n in names if f"`{n}`" not in text and not n.startswith(patterned)} == set()
