from pathlib import Path

import pytest

from lossbench.flows.settings import Settings, load_settings
from lossbench.schemas.errors import InputError

EXAMPLE = """
format_version = 1
data = ["losses/2006.csv"]
models = ["mack", "ssm"]
seed = 4
workers = 3

[options.ssm]
loss_family = "lognormal"

[reading]
units = 1000

[serve]
data_folders = ["losses"]
cron = "0 5 2 4 *"
"""


@pytest.fixture
def example(tmp_path):
    (tmp_path / "lossbench.toml").write_text(EXAMPLE)
    return load_settings(tmp_path / "lossbench.toml")


def test_paths_are_relative_to_the_file(example, tmp_path):
    assert example.data == (tmp_path / "losses" / "2006.csv",)
    assert example.serve.data_folders == (tmp_path / "losses",)


def test_only_the_flags_given_win_over_the_file(example):
    merged = example.overridden(seed=0, models=[], workers=None, timezone="Asia/Tokyo")
    assert (merged.study.seed, merged.study.models, merged.workers) == (0, ("mack", "ssm"), 3)
    assert (merged.serve.cron, merged.serve.timezone) == ("0 5 2 4 *", "Asia/Tokyo")
    assert merged.study.options == {"ssm": {"loss_family": "lognormal"}}
    assert "draws" not in merged.study.model_fields_set


def test_settings_survive_the_way_to_a_served_run(example):
    assert Settings.model_validate_json(example.model_dump_json(exclude_unset=True)) == example


def test_every_mistake_is_reported_at_once(tmp_path):
    (tmp_path / "bad.toml").write_text("sede = 1\ndraws = 2\n[serve]\nprefect_port = 0")
    with pytest.raises(InputError) as raised:
        load_settings(tmp_path / "bad.toml")
    for part in ("bad.toml", "\nsede: no such setting", "\ndraws:", "\nserve.prefect_port:"):
        assert part in str(raised.value)


def test_the_manuals_example_loads(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text()
    (tmp_path / "manual.toml").write_text(manual.partition("```toml")[2].partition("```")[0])
    assert load_settings(tmp_path / "manual.toml").study.priors == ("default", "informed")
