import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
# An amount, a link ratio, or a percentage with a decimal.
FIGURE = re.compile(r"\b\d+(?:[,.]\d{3})+\b|\b\d+\.\d%")


def test_the_tutorial_shows_what_its_commands_give(tmp_path):
    tutorial = runpy.run_path(str(ROOT / "benchmarks" / "tutorial.py"))
    assert tutorial["rerun"](PAGE, tmp_path) == PAGE, (
        "Run `python -m benchmarks.tutorial`, and reread the page."
    )

    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Some calendar years have mostly high or mostly low link ratios." in report
    assert "intervals held 82% of outcomes" in report

    # The page quotes from the reports of commands whose output it does not show.
    reports = [path.read_text(encoding="utf-8") for path in tmp_path.glob("*/report.html")]
    quoted = set(FIGURE.findall(re.sub(r"```.*?```", "", PAGE, flags=re.DOTALL)))
    assert quoted and not quoted - set(FIGURE.findall(" ".join(reports)))
