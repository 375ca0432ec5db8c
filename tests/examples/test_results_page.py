"""`python -m benchmarks.results` and the pages that it writes."""

import re
from functools import partial
from importlib import import_module
from pathlib import Path

import pytest

from lossbench import PaidIncurred, load_priors
from lossbench.calibration.derivation import Learner
from lossbench.calibration.learning import LearningJob
from lossbench.schemas.prior_set import PriorSet
from lossbench.scoring.cache import FitCache
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

ROOT = Path(__file__).parents[2]
OLD = "<!-- {} -->\n\nold\n\n<!-- end -->\n"
# For each row of the README's table: the block of docs/results.md, and the labels of its row there.
SOURCES = {
    "Losses paid by lag 10": ("valuations: by year", {"Valuation": "All"}),
    "The same, from paid losses alone": ("poorer_files: by data", {"Data": "paid alone"}),
    "Ultimate losses": ("hindsight: rivals", {"Rival": "Mack, same tail", "Valuation": "All"}),
    "The same, in absolute error": ("hindsight: rivals", {"Rival": "Booked", "Valuation": "All"}),
    "Next year's loss ratio": ("forecast_valuations: by year", {"Valuation": "All"}),
}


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


@pytest.fixture
def shipped_trials(results, monkeypatch):
    """Five companies at 1997 and 1998, with the shipped priors of 1997 and a quick forecast."""
    priors = load_priors(2007).trial
    learner = results.KeepingLearner(partial(run_jobs, cache=FitCache()))
    monkeypatch.setattr(learner, "by_year", lambda study, years: dict.fromkeys(years, priors))
    monkeypatch.setattr(results.forecasts, "FORECASTER", "gas")
    monkeypatch.setattr(results.any_book, "WRONG_LINES", {"PO": "WC"})
    trials = results.Trials(learner, valuation=1998, companies=5)
    trials.book = [triangle for triangle in trials.book if triangle.line == "PO"]
    return trials


def blocks_of(results):
    """The text of each block on the real pages, by marker."""
    text = "".join(path.read_text(encoding="utf-8") for path in results.result_page.PAGES)
    return dict(re.findall(r"<!-- (.+?) -->\n\n(.*?)\n\n<!-- end -->", text, re.DOTALL))


def rows_of(block):
    header, _, *rows = (line[2:-2].split(" | ") for line in re.findall(r"^\|.*", block, re.M))
    return [dict(zip(header, row, strict=True)) for row in rows]


def assert_the_headline_is_on_the_results_page(blocks):
    rows = rows_of(blocks["headline: table"])
    assert [row["Task"] for row in rows] == list(SOURCES)
    for row in rows:
        marker, labels = SOURCES[row["Task"]]
        (source,) = (one for one in rows_of(blocks[marker]) if labels.items() <= one.items())
        for column in ("Ratio", "Median ratio", "90% cover"):
            # The README rounds to two places, and the results page to three.
            longer = float(source[column].split()[0])
            assert float(row[column]) == pytest.approx(longer, abs=0.00551), (row["Task"], column)


def test_each_block_of_the_command_is_on_one_page(results):
    written = [marker for section in results.SECTIONS.values() for marker in section.markers]
    text = "".join(path.read_text(encoding="utf-8") for path in results.result_page.PAGES)
    assert sorted(results.result_page.markers(text)) == sorted(written)
    assert text.count("<!--") == 2 * len(written)


def test_no_table_of_figures_is_typed(results):
    for path in results.result_page.PAGES:
        text = path.read_text(encoding="utf-8")
        prose = results.result_page.rewritten(text, dict.fromkeys(blocks_of(results), ""))
        assert not re.findall(r"^\|.*\| *\d.*", prose, re.M), path


def test_the_readme_quotes_the_pooled_rows_of_the_results_page(results):
    blocks = blocks_of(results)
    if blocks["headline: table"] == "Not yet generated.":
        pytest.skip("`make results` has yet to write the README's table.")
    assert_the_headline_is_on_the_results_page(blocks)


def test_the_sections_write_a_headline_that_is_on_the_results_page(results, shipped_trials):
    blocks = {}
    for name in ("valuations", "hindsight", "poorer_files", "headline"):
        blocks |= results.SECTIONS[name].run(shipped_trials)
    forecasts = results.forecasts.default_forecast(shipped_trials).scores
    blocks["forecast_valuations: by year"] = results.result_page.by_year(forecasts)
    assert_the_headline_is_on_the_results_page(blocks)
    assert {row["Valuations"] for row in rows_of(blocks["headline: table"])} == {"1", "2"}


def test_to_ultimate_mack_has_the_same_tail(shipped_trials):
    own = shipped_trials.to_ultimate()
    tailed, bare = (
        shipped_trials.reserves(models=["mack"], target="hindsight", tail=tail).scores["crps"]
        for tail in ("auto", "none")
    )
    assert own["baseline_crps"].to_list() == tailed.to_list() != bare.to_list()


def test_blocks_are_rewritten_on_whichever_page_holds_them(results, page, tmp_path):
    readme, count = tmp_path / "README.md", OLD.format("mack: count")
    page.write_text(page.read_text().replace(count, ""))
    readme.write_text(count)
    results.main(["mack", "--workers", "1"], [page, readme])
    assert "| `mack` | 6 | 1 |" in page.read_text()
    assert readme.read_text() == count.replace("old", r"6 \1 fits")


def test_a_named_section_is_fitted_by_workers_and_rewritten_alone(results, page):
    before = page.read_text()
    results.main(["mack", "--workers", "2"], [page])
    table = "| Model | Cases | Ratio |\n| --- | --- | --- |\n| `mack` | 6 | 1 |"
    assert page.read_text() == before.replace("old", table, 1).replace("old", r"6 \1 fits", 1)


def test_a_section_without_its_file_is_left_and_says_so(results, page, tmp_path, capsys):
    results.main(["outside", "other"], [page])
    assert page.read_text().endswith(OLD.format("outside: line")) and "new" in page.read_text()
    assert capsys.readouterr().err == "outside is left as it stands: it needs --slow-book.\n"
    (tmp_path / "book.csv").write_text("read")
    results.main(["outside", "--slow-book", str(tmp_path / "book.csv")], [page])
    assert page.read_text().endswith("\n\nread\n\n<!-- end -->\n")


@pytest.mark.parametrize("flag", ["--companies=1", "--as-of=2006", "--valuation=2002"])
def test_a_try_only_prints(results, page, flag, capsys):
    before = page.read_text()
    results.main(["other", flag], [page])
    assert page.read_text() == before and "\nnew\n" in capsys.readouterr().out


def test_a_block_that_has_lost_its_end_stops_the_command(results, page, capsys):
    page.write_text(page.read_text().replace("<!-- end -->", "", 1))
    with pytest.raises(SystemExit):
        results.main([], [page])
    assert "no page has a block from <!-- mack: table -->" in capsys.readouterr().err


def test_workers_learn_a_year_once(results, simulate_company):
    known = [simulate_company(seed).cut(1997) for seed in range(6)]
    job, again = (LearningJob(PaidIncurred(), known) for _ in range(2))
    with results.cached_runner(2) as run:
        (learned,) = run.learn([job], "")
        assert run.learn([again], "")[0] is learned
    assert learned.lines["WC"].companies == 6


def test_a_later_run_learns_again_only_if_the_data_or_the_code_has_changed(
    results, simulate_company, monkeypatch
):
    kept, learned = import_module("benchmarks.kept_priors"), []

    def learn(study, years, run):
        learned.extend(years)
        return {
            year: PriorSet(format_version=1, as_of=year, data_hash="", lines={}) for year in years
        }

    def rerun(seed=0):
        study = Study([simulate_company(seed)], StudyConfig(models=("mack",)))
        learner = kept.KeepingLearner(run_jobs)
        assert learner.by_year(study, [1995])[1995].as_of == 1995
        assert learner.derive(study).as_of == 1996
        return len(learned)

    monkeypatch.setattr(kept, "priors_by_year", learn)
    monkeypatch.setattr(Learner, "derive", lambda self, study: learn(study, [1996], None)[1996])
    assert [rerun(), rerun(), rerun(seed=1)] == [2, 2, 4]
    monkeypatch.setattr(kept, "_source_hash", lambda: "edited")
    assert rerun() == 6
