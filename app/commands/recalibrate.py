"""`lossbench recalibrate`. Its stages are in flows/recalibrate.py."""

from typing import Annotated

import typer

from lossbench.commands import flags
from lossbench.commands.reading import reading_flags
from lossbench.commands.studies import AsOf, company_count, run_study
from lossbench.schemas.read_options import ReadOptions

Update = Annotated[
    str | None,
    typer.Option(
        metavar="VERSION",
        help="Start from this version, such as latest, and move only what the data inform. "
        "It takes any number of triangles. Default: learn from nothing, which needs an industry's.",
    ),
]


@reading_flags
def recalibrate(
    reading: ReadOptions,
    data: flags.Data = None,
    as_of: AsOf = None,
    update: Update = None,
    model: flags.Models = None,
    line: flags.Lines = None,
    companies: flags.Companies = None,
    preset: flags.Preset = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    config: flags.Config = None,
    out: flags.Out = None,
) -> None:
    """Learn priors from past years, test them on held-out years, and register them."""
    run_study(
        "recalibrate",
        reading,
        config,
        data=data,
        as_of=as_of,
        update=update,
        models=model,
        lines=line,
        companies=company_count(companies),
        preset=preset,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        out=out,
    )
