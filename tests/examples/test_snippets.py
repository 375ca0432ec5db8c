"""Every Python snippet in the README and the manual runs.

A page's snippets run in order, in a process and a folder of their own. They may take for granted
`lossbench`, the example book as `triangle`, and the files that `FILES` makes for the page.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SNIPPET = re.compile(r"^```py(?:thon)?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = {
    path.relative_to(ROOT).as_posix(): text
    for path in sorted(
        [*ROOT.glob("*.md"), *ROOT.glob("examples/*.md"), *ROOT.glob("docs/**/*.md")]
    )
    if SNIPPET.search(text := path.read_text(encoding="utf-8"))
}
# These sample, or start Prefect or MLflow.
SLOW = {
    f"docs/{name}.md" for name in ("commands", "operations", "reserving", "models/gp", "models/ssm")
}
GIVEN = f"""
import runpy, shutil
from pathlib import Path
import lossbench

EXAMPLES = Path({str(ROOT / "examples")!r})
"""
TRIANGLE = """
(triangle,) = lossbench.read_book(
    EXAMPLES / "workers_comp.csv", lossbench.ReadOptions(units=1000)
).triangles
"""
FILES = {
    "docs/input-files.md": "shutil.copy(EXAMPLES / 'workers_comp.xlsx', 'losses.xlsx')",
    "docs/reserving.md": "shutil.copy(EXAMPLES / 'workers_comp.xlsx', 'book.xlsx')",
    "docs/monitoring.md": "runpy.run_path(EXAMPLES / 'monitor/make_files.py')['main'](Path('out'))",
    "docs/operations.md": """
import lossbench.flows
from lossbench.mlflow import registry, tracking

shutil.copy(EXAMPLES / "workers_comp.csv", "book.csv")
registry.mirror(tracking.connect())
""",
}
# In place of the server of whoever runs the tests, the test workspace's own database.
SERVER = ('"http://127.0.0.1:5000"', "tracking.tracking_uri()")


def run(page, text, folder):
    """Run a page's snippets. A traceback gives the page's own line numbers."""
    lines = ""
    for snippet in SNIPPET.finditer(text):
        lines += "\n" * (text.count("\n", 0, snippet.start(1)) - lines.count("\n")) + snippet[1]
    lines = lines.replace(*SERVER)
    assert "://127." not in lines and "localhost" not in lines
    uses_triangle = re.search(r"\btriangle\b", lines)
    setup = GIVEN + (TRIANGLE if uses_triangle else "") + FILES.get(page, "")
    names = ("lossbench", "triangle", "tracking")
    script = (
        f"{setup}\ngiven = {{name: value for name, value in globals().items() if name in {names}}}"
        f"\nexec(compile({lines!r}, {str(ROOT / page)!r}, 'exec'), given)"
    )
    return subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] * (page in SLOW)) for page in PAGES]
)
def test_the_snippets_of_a_page_run(page, tmp_path):
    ended = run(page, PAGES[page], tmp_path)
    assert ended.returncode == 0, ended.stderr


def test_a_broken_snippet_fails_at_its_line(tmp_path):
    text = "Prose\n```python\none = 1\n```\n```sh\nls\n```\n```python\none.two\n```\n"
    ended = run("made-up.md", text, tmp_path)
    assert ended.returncode and 'made-up.md", line 9' in ended.stderr
    assert "no attribute 'two'" in ended.stderr


def test_no_snippet_is_passed_over():
    assert SLOW | FILES.keys() <= PAGES.keys()
    for page, text in PAGES.items():
        assert len(SNIPPET.findall(text)) == text.count("```python"), page
