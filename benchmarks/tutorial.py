"""Run the commands of docs/tutorial.md, and rewrite the output that it shows and its pictures.

python -m benchmarks.tutorial    # needs Chromium
"""

import io
import os
import re
import shlex
import shutil
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from playwright.sync_api import sync_playwright

from lossbench.cli import main

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "tutorial.md"
# A command with its output or without, and a file whose first line is a comment with its name.
_COMMAND = re.compile(
    r"```console\n\$ lossbench (?P<shown>[^\n]+)\n.*?```|^lossbench (?P<silent>[^\n]+)",
    re.DOTALL | re.MULTILINE,
)
_FILE = re.compile(r"```toml\n(# (\S+\.toml)\n.*?)```", re.DOTALL)
# Each picture is of an exhibit's report, from the top of one element to the end of another.
PICTURES = {
    "exhibit": ("out", "h1", "section:has(> h2:text-is('The reserve'))"),
    "tutorial-record": ("out", *["section:has(> h3:has-text('own record'))"] * 2),
    "tutorial-inside": ("out", *["section:has(> h3:text-is('Inside the model'))"] * 2),
    "tutorial-diagnostics": ("out", *["section:has(> h3:text-is('Diagnostics'))"] * 2),
    "tutorial-change": ("march", "h1", "#section-2 > figure >> nth=0"),
}
MARGIN = 16


def rerun(page: str, folder: Path) -> str:
    """The page with the output that its commands give now. They write in `folder`."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    for text, name in _FILE.findall(page):
        (folder / name).write_text(text, encoding="utf-8")
    with chdir(folder):
        return _COMMAND.sub(_with_output, page)


def _with_output(match: re.Match[str]) -> str:
    printed = output(match["shown"] or match["silent"])
    return f"```console\n$ lossbench {match['shown']}\n{printed}```" if match["shown"] else match[0]


def output(command: str) -> str:
    """What a command prints, with paths relative and no spaces at the ends of lines."""
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed):
        try:
            main(shlex.split(command))
        except SystemExit as ended:
            if ended.code:
                raise RuntimeError(f"lossbench {command}\n{printed.getvalue()}") from None
    lines = printed.getvalue().replace(f"{Path.cwd()}{os.sep}", "").splitlines()
    return "".join(f"{line.rstrip()}\n" for line in lines)


def photograph(folder: Path) -> None:
    """Save the parts of the reports that the tutorial and the README show."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 800})
        for name, (exhibit, *selectors) in PICTURES.items():
            page.goto((folder / exhibit / "report.html").as_uri())
            first, last = (page.locator(selector).bounding_box() for selector in selectors)
            assert first and last
            top = max(first["y"] - MARGIN, 0)
            height = last["y"] + last["height"] + MARGIN - top
            page.screenshot(
                path=PAGE.parent / "images" / f"{name}.png",
                clip={"x": 0, "y": top, "width": 1000, "height": height},
                full_page=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # A champion in the user's own workspace would change the figures.
        os.environ["LOSSBENCH_HOME"] = f"{scratch}/workspace"
        PAGE.write_text(rerun(PAGE.read_text(encoding="utf-8"), Path(scratch)), encoding="utf-8")
        photograph(Path(scratch))
