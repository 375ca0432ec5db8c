"""`python -m benchmarks.results` and the page that it writes."""

import re
from importlib import import_module
from pathlib import Path

import pytest

from lossbench import PaidIncurred
from lossbench.calibration.learning import LearningJob

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
OLD = "<!-- {} -->\n\nold\n\n<!-- end -->\n"


@pytest.fixture
def results(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return import_module("benchmarks.results")


@pytest.fixture
def page(results, tmp_path, monkeypatch):
    """A page of three sections, one of which needs a file."""
    section, summary = results.result_page.section, results.result_page.summary

    @section("table", "count")
    def mack(trials):
        scores = trials.run(["mack"], priors=["default"], companies=1, draws=100).scores
        yield summary(scores, ["model"], ["Cases", "Ratio"])
        yield rf"{len(scores)} \1 fits"

    @section("line")
    def other(trials):
        yield "new"

    @section("line", needs="slow_book")
    def outside(trials, file):
        yield file.read_text()

    sections = (mack, other, outside)
    monkeypatch.setattr(results, "SECTIONS", {one.name: one for one in sections})
    path = tmp_path / "results.md"
    path.write_text("".join(f"Prose.\n\n{OLD.format(m)}" for one in sections for m in one.markers))
    return path


def test_the_page_has_a_block_for_each_table_of_the_command_and_no_other_table(results):
    written = [marker for section in results.SECTIONS.values() for marker in section.markers]
    assert sorted(results.result_page.markers(PAGE)) == sorted(written)
    prose = results.result_page.rewritten(PAGE, dict.fromkeys(written, ""))
    assert not re.findall(r"^\|.*", prose, re.MULTILINE)
    assert prose.count("<!--") == 2 * len(written)


def test_a_named_section_is_fitted_by_workers_and_rewritten_alone(results, page):
    before = page.read_text()
    results.main(["mack", "--workers", "2"], page)
    table = "| Model | Cases | Ratio |\n| --- | --- | --- |\n| `mack` | 6 | 1 |"
    assert page.read_text() == before.replace("old", table, 1).replace("old", r"6 \1 fits", 1)


def test_a_section_without_its_file_is_left_and_says_so(results, page, tmp_path, capsys):
    results.main(["outside", "other"], page)
    assert page.read_text().endswith(OLD.format("outside: line")) and "new" in page.read_text()
    assert capsys.readouterr().err == "outside is left as it stands: it needs --slow-book.\n"
    (tmp_path / "book.csv").write_text("read")
    results.main(["outside", "--slow-book", str(tmp_path / "book.csv")], page)
    assert page.read_text().endswith("\n\nread\n\n<!-- end -->\n")


@pytest.mark.parametrize("flag", ["--companies=1", "--as-of=2006", "--valuation=2002"])
def test_a_try_only_prints(results, page, flag, capsys):
    before = page.read_text()
    results.main(["other", flag], page)
    assert page.read_text() == before and "\nnew\n" in capsys.readouterr().out


def test_a_block_that_has_lost_its_end_stops_the_command(results, page, capsys):
    page.write_text(page.read_text().replace("<!-- end -->", "", 1))
    with pytest.raises(SystemExit):
        results.main([], page)
    assert "no block from <!-- mack: table -->" in capsys.readouterr().err


def test_workers_learn_a_year_once(results, simulate_company):
    known = [simulate_company(seed).cut(1997) for seed in range(6)]
    job, again = (LearningJob(PaidIncurred(), known) for _ in range(2))
    with results.cached_runner(2) as run:
        (learned,) = run.learn([job], "")
        assert run.learn([again], "")[0] is learned
    assert learned.lines["WC"].companies == 6
