"""`lossbench priors`: list, show, compare and promote prior versions."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from lossbench.commands import flags
from lossbench.commands.terminal import say, show_table
from lossbench.schemas.errors import InputError, LossbenchError

if TYPE_CHECKING:
    import polars as pl

    from lossbench.schemas.prior_set import PriorSet

Version = Annotated[str, typer.Argument(help="A year, YEAR.REVISION, champion or latest.")]

priors = typer.Typer(help="List, show, compare and promote prior versions.", no_args_is_help=True)


@priors.command("list")
def list_versions() -> None:
    """List the shipped versions and the workspace's own."""
    import polars as pl

    from lossbench.schemas.lines import ALL_LINES
    from lossbench.schemas.prior_store import PriorStore

    store = PriorStore()
    versions, champion = store.versions(), store.champion()
    if not versions:
        say("There are no prior versions. `lossbench recalibrate` makes one.")
        return
    latest = store.load().name if champion or store.shipped() else None
    rows = [
        {
            "version": version.name,
            "alias": ("champion, latest" if champion else "latest") * (version.name == latest),
            "from": _origin(version),
            "lines": " ".join(line for line in version.lines if line != ALL_LINES),
            "recommends": ", ".join(version.recommended.values()),
            "data": version.data_hash[:8],
        }
        for version in versions
    ]
    show_table(pl.DataFrame(rows))
    if len(history := store.promotions()) > 1:
        say(f"Champions, oldest first: {', '.join(history)}.")


@priors.command()
def show(version: Version = "latest", model: flags.Models = None, line: flags.Lines = None) -> None:
    """Show a version's held-out record and its values for a company of typical size."""
    import polars as pl

    from lossbench.calibration.prior_diff import prior_table
    from lossbench.schemas.lines import ALL_LINES
    from lossbench.schemas.prior_store import load_priors

    found = load_priors(version)
    values = _only(prior_table(found), [found], model, line)
    say(f"Version {found.name}, {_origin(found)}: {found.loss_definition} losses to {found.as_of}.")
    for task, name in found.recommended.items():
        say(f"Recommended for {task}: {name}")
    _show_evidence(found, line)
    if found.update:
        say(f"\nThe records below are those of {found.root.name}.")
    record = [row.model_dump() for row in found.track_record if row.line == ALL_LINES]
    if record:
        show_table(pl.DataFrame(record).drop("line"), "\nOn held-out years")
    shown = {"shape", "tail", "cases", "crps_ratio", "median_ratio", "coverage_90"}
    conditions = [
        {"line": row.line, "columns": " ".join(row.columns), **row.model_dump(include=shown)}
        for row in found.condition_records or ()
        if row.size is None and row.line in (line or [ALL_LINES])
    ]
    if conditions:
        title = (
            f"\n{found.recommended['development']} by data condition. The ratios are to mack with "
            "no tail, so only the rows with no tail are like for like."
        )
        show_table(pl.DataFrame(conditions), title)
    markets = [
        {"line": name, "after": market.year, "years_later": later + 1}
        | {key: getattr(market, key)[later] for key in ("move", "sd", "blind_sd")}
        for name, market in (found.markets or {}).items()
        for later in range(len(market.move))
        if not model and (not line or name in line)
    ]
    if markets:
        show_table(pl.DataFrame(markets), "\nMarket factor, as logs")
    show_table(values, "\nValues")


@priors.command()
def diff(
    before: Version, after: Version = "latest", model: flags.Models = None, line: flags.Lines = None
) -> None:
    """Show what moved between two versions, the largest move first, and on what evidence."""
    from lossbench.calibration.prior_diff import updates_between, what_moved
    from lossbench.schemas.prior_store import PriorStore, load_priors

    old, new = load_priors(before), load_priors(after)
    moved = _only(what_moved(old, new), [old, new], model, line)
    for task in sorted({*old.recommended, *new.recommended}):
        was, now = (version.recommended.get(task, "none") for version in (old, new))
        if was != now:
            say(f"Recommended for {task}: {was} in {old.name}, {now} in {new.name}.")
    for update in updates_between(old, new, PriorStore()):
        _show_evidence(update, line)
    if moved.is_empty():
        say(f"No value differs between {old.name} and {new.name}.")
        return
    used = [column.name for column in moved if column.null_count() < len(moved)]
    title = f"From {old.name} to {new.name}. A shift is in the earlier prior's standard deviations."
    show_table(moved.select(used), title)


@priors.command()
def promote(version: Version) -> None:
    """Make a version the champion, with no test. Promote an earlier one to roll back."""
    from lossbench.schemas.prior_store import PriorStore

    store = PriorStore()
    wanted = store.load(version)
    with store.lock("promotion"):
        before = store.champion()
        store.promote(wanted.name)
    if before is not None and before.name != wanted.name:
        say(
            f"The champion is now {wanted.name}. To go back: lossbench priors promote {before.name}"
        )
    else:
        say(f"The champion is {wanted.name}.")
    if wanted.sample:
        say("It was learned from a quick run or a sample of companies.")
    sync()


@priors.command()
def sync() -> None:
    """Bring MLflow's registry up to date with the workspace, as after an outage."""
    from lossbench.flows.tracking.mlflow_writer import MlflowWriter, TrackingError
    from lossbench.mlflow.registry import MODEL_NAME, mirror

    with closing(MlflowWriter()) as writer:
        try:
            writer.submit(mirror).result()
        except TrackingError as error:
            raise LossbenchError(
                f"{error} Models read the workspace, which is up to date. When MLflow is back, "
                "run `lossbench priors sync`."
            ) from None
    say(f"MLflow's registered model {MODEL_NAME} is up to date.")


def _origin(version: "PriorSet") -> str:
    kind = "shipped" if version.revision == 0 else "sample" if version.sample else ""
    update = f"update of {version.update.parent}" if version.update else ""
    return f"{kind} {update}".strip() or "full run"


def _show_evidence(version: "PriorSet", lines: list[str] | None) -> None:
    from lossbench.reports.backtest.update import LEGEND, evidence_text

    if version.update is None:
        return
    table = evidence_text(version)
    if lines:
        table = table.filter(table["line"].str.to_lowercase().is_in([n.lower() for n in lines]))
    show_table(table, f"\nWhat {version.name} added to {version.update.parent}")
    say(f"{LEGEND}\n")


def _only(
    table: "pl.DataFrame",
    versions: "list[PriorSet]",
    models: list[str] | None,
    lines: list[str] | None,
) -> "pl.DataFrame":
    known = {
        "model": {name for version in versions for name in version.models},
        "line": {name for version in versions for name in version.lines},
    }
    for column, wanted in (("model", models), ("line", lines)):
        spelling = {name.casefold(): name for name in known[column]}
        if missing := [name for name in wanted or () if name.casefold() not in spelling]:
            raise InputError(
                f"There are no priors of their own for {column} {', '.join(missing)}. "
                f"Choose from: {', '.join(sorted(known[column]))}."
            )
        if wanted:
            table = table.filter(table[column].is_in([spelling[n.casefold()] for n in wanted]))
    return table
