"""The sections of report.html that let a reviewer check a triangle."""

import numpy as np

from lossbench.reports.exhibit.diagnostics import figures, text
from lossbench.reports.exhibit.diagnostics.heat_maps import heat_maps
from lossbench.reports.page import Block, Chart, Folded, Section
from lossbench.reserving.diagnostics.industry import IndustryBand, NoBand
from lossbench.reserving.diagnostics.mack_tests import calendar_year_test, correlation_test
from lossbench.reserving.diagnostics.ratios import Links
from lossbench.reserving.exhibit import Exhibit

# A table of more lags than this does not fit across the page.
MOST_LAGS = 14


def diagnostic_sections(exhibit: Exhibit, industry: IndustryBand | NoBand) -> list[Section]:
    """The sections for one fitted triangle of `reserve`."""
    links = Links(exhibit.triangle, exhibit.basis.loss_definition)
    return [
        Section("Triangle", _heat_maps(links)),
        Section("Diagnostics", _checks(links, industry)),
    ]


def _heat_maps(links: Links) -> list[Block]:
    maps = heat_maps(links)
    if links.triangle.shape[1] <= MOST_LAGS:
        return [block for one in maps for block in (f"{one.title}:", one.table())]
    caption = (
        "By origin and age in months. Blue is high and orange low: for the ratios, against others "
        "of the same age. The tables below have the figures."
    )
    tables = [Folded(one.title, [one.table()]) for one in maps]
    return [Chart("heat_maps", figures.heat_figure(maps), caption), *tables]


def _checks(links: Links, industry: IndustryBand | NoBand) -> list[Block]:
    if not np.isfinite(links.ratios).any():
        return ["No origin has a link ratio, so there is no development to draw or test."]
    return [
        _curves(links, industry),
        _residuals(links),
        text.calendar_year_finding(calendar_year_test(links)),
        text.correlation_finding(correlation_test(links)),
    ]


def _curves(links: Links, industry: IndustryBand | NoBand) -> Chart:
    caption = (
        "Left, younger origins are shares of their chain ladder projections. Right, a dot is one "
        "origin, and the scale is stretched near 1. "
    )
    if isinstance(industry, NoBand):
        caption += f"No industry band applies: {industry.reason}."
        return Chart("development", figures.curves_figure(links, None), caption)
    caption += (
        f"The bands hold the underlying patterns of 50% and 90% of companies (priors: "
        f"{industry.source}). Single origins and small books scatter more widely by chance."
    )
    return Chart("development", figures.curves_figure(links, industry), caption)


def _residuals(links: Links) -> Block:
    if not np.isfinite(links.residuals).any():
        return "No lag has two link ratios that differ, so there are no residuals."
    caption = (
        "Standardised residuals of the volume-weighted chain ladder, whichever model set the "
        "reserve. If it suits the data they show no trend, and about 95% lie in the shaded band."
    )
    return Chart("residuals", figures.residuals_figure(links), caption)
