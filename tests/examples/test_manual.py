"""The examples in the docstrings and in the manual give what they show."""

import doctest
import re
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

import lossbench
from lossbench.models.development.paid_incurred.traits import TRAITS
from lossbench.models.registry import BUILT_IN

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
FLAG = re.compile(r"--[a-z][a-z-]+")
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
WITH_EXAMPLES = sorted(
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts])
    for package, folder in PYPROJECT["tool"]["setuptools"]["package-dir"].items()
    for path in (ROOT / folder).rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(import_module(name.removesuffix(".__init__")), verbose=False)
    assert result.attempted and not result.failed


def test_the_example_on_the_api_page():
    result = doctest.testfile(str(DOCS / "api.md"), module_relative=False, verbose=False)
    assert result.attempted and not result.failed


def test_every_public_name_has_its_own_docstring():
    assert [name for name in lossbench.__all__ if not getattr(lossbench, name).__doc__] == []


def test_every_model_has_a_row_in_the_guide():
    rows = re.findall(r"^\| \[`(\w+)`\]", (DOCS / "choosing.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(rows) == sorted(BUILT_IN)


def test_every_trait_of_the_default_model_is_explained():
    page = (DOCS / "models" / "paid_incurred.md").read_text("utf-8")
    table = page.partition("## Traits")[2].partition("\n## ")[0]
    names = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", table, re.MULTILINE)))
    assert sorted(names) == sorted(TRAITS)


def test_every_flag_is_in_the_manual():
    released = (ROOT / "tests" / "compatibility" / "interface.txt").read_text("utf-8")
    manual = " ".join(page.read_text("utf-8") for page in DOCS.rglob("*.md"))
    flags = {flag for flag in FLAG.findall(released) if not flag.startswith("--no-")}
    assert flags and not flags - set(FLAG.findall(manual))
