"""The real triangles on which the models' benchmarks run."""

import numpy as np

from lossbench.ingest.book import read_book
from lossbench.schemas.triangle import Triangle
from lossbench.scoring.cases import standard_panel

VALUATION = 1997


def panel_triangles(count: int | None = None) -> list[Triangle]:
    """The standard panel in a fixed random order, so that a short list begins a longer one."""
    cases = standard_panel(read_book().triangles, VALUATION).cases
    return [cases[i].triangle for i in np.random.default_rng(0).permutation(len(cases))[:count]]
