"""A MkDocs hook that fills api.md with every public name, for mkdocstrings to render.

The package loads its names on first use, which a reader of source cannot follow. So each is given
by the module that defines it.
"""

from textwrap import indent
from typing import Any

import griffe
from mkdocs.exceptions import PluginError
from mkdocs.structure.pages import Page

from lossbench import _HOMES

# A name goes in the section with the longest start of its module's name.
SECTIONS = {
    "Reserves and forecasts": (
        "flows.reserving",
        "flows.exhibits",
        "reserving",
        "schemas.exhibits",
    ),
    "Data": ("ingest", "schemas.triangle", "schemas.read_options"),
    "Backtests and priors": ("flows", "scoring", "schemas.scores", "schemas.prior_"),
    "Fits and predictions": (
        "models.development.base",
        "models.forecast.base",
        "models.development.tail",
        "models.registry",
        "models.saving",
        "schemas.predictions",
    ),
    "Development models": ("models.development",),
    "Forecast models": ("models.forecast", "schemas.market"),
    "Writing a model": (
        "models.base",
        "models.priors",
        "models.sampler",
        "models.forecast.history",
        "schemas.notes",
    ),
    "Portfolios and time series": (
        "ingest.portfolio",
        "models.dynamic_glm",
        "models.score_driven",
        "schemas.monitor",
    ),
    "Errors": ("schemas.errors",),
}
# Users meet these as results, arguments or base classes, and need not import them.
REACHED = {
    "RunResult": "flows.steps.summary",
    "DevelopmentFit": "models.development.base",
    "ForecastFit": "models.forecast.base",
    "Outlook": "models.forecast.base",
    "History": "models.forecast.history",
    "Model": "models.base",
    "ScoreDrivenFit": "models.score_driven.model",
}
WITH_INHERITED_MEMBERS = {"Exhibits"}


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    if page.file.src_uri != "api.md":
        return markdown
    sections = {title: f"\n## {title}\n" for title in SECTIONS}
    for name, module in (_HOMES | REACHED).items():
        sections[_section_of(module)] += (
            f"\n::: lossbench.{module}.{name}\n"
            f"    options: {{inherited_members: {name in WITH_INHERITED_MEMBERS}}}\n"
        )
    return markdown + "".join(sections.values())


def _section_of(module: str) -> str:
    titles = {start: title for title, starts in SECTIONS.items() for start in starts}
    matches = [start for start in titles if module.startswith(start)]
    if not matches:
        raise PluginError(f"lossbench.{module} has a public name: add it to SECTIONS in {__file__}")
    return titles[max(matches, key=len)]


class Docstrings(griffe.Extension):
    """Puts in Google's style what the source says in other ways."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Head a bare doctest, which Markdown would take for a quotation."""
        if obj.docstring and "\n\n>>> " in obj.docstring.value:
            text, examples = obj.docstring.value.split("\n\n>>> ", 1)
            obj.docstring.value = f"{text}\n\nExamples:\n" + indent(f">>> {examples}", "    ")

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """List each pydantic `Field(description=...)` as an attribute."""
        if cls.docstring is None:
            return
        rows = []
        for owner in (*reversed(cls.mro()), cls):
            for name, field in owner.members.items():
                call = None if field.is_alias else getattr(field, "value", None)
                arguments = getattr(call, "arguments", ())
                given = {a.name: a.value for a in arguments if isinstance(a, griffe.ExprKeyword)}
                if "description" in given:
                    text = str(given["description"])[1:-1].rstrip(".") + "."
                    default = str(given.get("default"))
                    if default.isupper() and default in owner.module.attributes:
                        default = str(owner.module.attributes[default].value)
                    if default not in ("None", "()"):
                        text += f" Default: `{default}`."
                    rows.append(f"    {name}: {text}")
        if rows:
            cls.docstring.value += "\n\nAttributes:\n" + "\n".join(rows)
