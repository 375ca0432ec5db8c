"""Rewrite the generated tables of the README and the manual. Name sections to rewrite only those.

A try, with --companies, --as-of or another --valuation, prints its tables and leaves the pages.
Fits and learned priors are kept in the workspace's cache, so a stopped run resumes.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks import (
    any_book,
    forecasts,
    gp_study,
    headline,
    other_books,
    published,
    result_page,
    risk,
    rules,
    standard_panel,
    updates,
)
from benchmarks.kept_priors import KeepingLearner
from benchmarks.trials import TEST_VALUATION, Trials, cached_runner
from lossbench.schemas.storage import write_atomically

# Those of the README and docs/results.md first, then the rest from the quickest.
SECTIONS = {
    section.name: section
    for section in (
        standard_panel.valuations,
        any_book.hindsight,
        any_book.poorer_files,
        other_books.simulated,
        other_books.filings,
        updates.updated_on_filings,
        updates.updated_yearly,
        updates.updated_on_one_insurer,
        rules.rules,
        forecasts.forecast_valuations,
        headline.headline,
        any_book.parts,
        any_book.known_answers,
        any_book.long_triangles,
        published.transformer,
        published.deep_triangle,
        forecasts.steady_book,
        risk.risk_published,
        any_book.off_panel,
        any_book.hidden_lags,
        forecasts.forecasts,
        risk.risk_backtests,
        gp_study.gp_scores,
        standard_panel.reserves,
        standard_panel.defaults,
    )
}


def main(arguments: Sequence[str] | None = None, pages: Sequence[Path] = result_page.PAGES) -> None:
    given = _parse(arguments, pages)
    is_try = (given.companies, given.as_of, given.valuation) != (None, None, TEST_VALUATION)
    with cached_runner(given.workers) as run:
        trials = Trials(KeepingLearner(run), given.valuation, given.companies, given.as_of)
        for name in given.sections:
            section = SECTIONS[name]
            files = [getattr(given, section.needs)] if section.needs else []
            if None in files:
                flag = f"--{section.needs}".replace("_", "-")
                print(f"{name} is left as it stands: it needs {flag}.", file=sys.stderr)
                continue
            blocks = section.run(trials, *files)
            if is_try:
                for marker, text in blocks.items():
                    print(result_page.marked(marker, text), end="\n\n", flush=True)
            else:
                changed = [page.name for page in pages if _rewrite(page, blocks)]
                print(f"{name} changed {', '.join(changed) or 'nothing'}.", flush=True)


def _rewrite(page: Path, blocks: Mapping[str, str]) -> bool:
    """Write those of the blocks that are on this page, and say whether it changed."""
    # The page is read only now, so that prose edited during a long run is kept.
    old = page.read_text(encoding="utf-8")
    new = result_page.rewritten(old, blocks)
    if new != old:
        write_atomically(page, new.encode())
    return new != old


def _parse(arguments: Sequence[str] | None, pages: Sequence[Path]) -> argparse.Namespace:
    """Read the flags, and raise every error that can be known without fitting."""
    parser = argparse.ArgumentParser("python -m benchmarks.results", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", default=[*SECTIONS], help=", ".join(SECTIONS))
    add("--valuation", type=int, default=TEST_VALUATION, help="the test year of reserves")
    add("--companies", type=int, help="a sample of this many in each line")
    add("--as-of", type=int, help="use no outcome after this year")
    add("--workers", type=int, help="processes to fit in; by default, one a core")
    add("--meyers", type=Path, help="a CSV of Meyers' triangles: line, grcode")
    add("--long", type=Path, help="a folder with a long triangle in each CSV")
    add("--slow-book", type=Path, help="a slow book to reserve under PP's priors")
    add("--ten-k", type=Path, help="paid and incurred triangles from 10-K filings, in thousands")
    given = parser.parse_args(arguments)
    if unknown := set(given.sections) - SECTIONS.keys():
        parser.error(f"no section {', '.join(sorted(unknown))}. There are: {', '.join(SECTIONS)}")
    for path in (given.meyers, given.long, given.slow_book, given.ten_k):
        if path is not None and not path.exists():
            parser.error(f"{path} does not exist")
    if given.long is not None and not any(given.long.glob("*.csv")):
        parser.error(f"{given.long} is no folder of CSV files")
    if given.workers is not None and given.workers < 1:
        parser.error("--workers must be at least 1")
    present = result_page.markers("\n".join(page.read_text(encoding="utf-8") for page in pages))
    for marker in (marker for name in given.sections for marker in SECTIONS[name].markers):
        if marker not in present:
            parser.error(f"no page has a block from <!-- {marker} --> to <!-- end -->")
    return given


if __name__ == "__main__":
    main()
