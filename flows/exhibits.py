"""The result of `reserve` or `forecast`, and its writing to a folder."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from lossbench.flows.repeating import Inputs
from lossbench.flows.runtime.workspace import require_writable, staged
from lossbench.reserving.exhibit import BookExhibit
from lossbench.reserving.selections.figures import selected_draws
from lossbench.schemas.errors import InputError

MAIN_FILES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Exhibits(BookExhibit):
    """What `reserve` and `forecast` return. Nothing is on disk until you call `write_all`.

    Attributes:
        exhibits: Each triangle's figures, with the model, priors and notes as its `basis`.
        failures: Those that could not be fitted. The cause of each is its `basis.failure`.
        settings: The choices that the run used.
        notes: How the data was read.
        warnings: What needs a look before the figures are used.
        selected: With selections, the same tables for the selected reserve.
        run: The audit trail: the version, the time, the priors and the hashes of the inputs.
    """

    inputs: Inputs | None = None

    def __repr__(self) -> str:
        from lossbench.reports.exhibit.terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from lossbench.reports.exhibit.page import as_html

        return as_html(self)

    @property
    def summary(self) -> pl.DataFrame:
        """The report's first table: of the reserve to book, or of each triangle's forecast."""
        from lossbench.reports.exhibit.summary import first_table

        spec, rows = first_table(self)
        return rows.select(column.name for column in spec.known_in(rows))

    @property
    def selected_draws(self) -> pl.DataFrame:
        """`selected_draws.parquet`: as `draws`, centred on the selected reserves."""
        return self.scan_draws(selected_draws).collect()

    @property
    def totals(self) -> pl.DataFrame | None:
        """`totals.csv`: each company's reserve, then the whole file's. None for a forecast."""
        return None if self.aggregate is None else self.aggregate.totals

    @property
    def allocation(self) -> pl.DataFrame | None:
        """`allocation.csv`: each total's TVaR, shared among its lines. None for a forecast."""
        return None if self.aggregate is None else self.aggregate.allocation

    @property
    def risk(self) -> pl.DataFrame | None:
        """`risk.csv`: one-year risk, present values and margins. None unless asked for."""
        return None if self.aggregate is None else self.aggregate.table

    def write(self, folder: str | Path) -> list[Path]:
        """As `write_all`, but return only the CSV, report, workbook, draws and details."""
        return self.write_all(folder)[:MAIN_FILES]

    def write_all(self, folder: str | Path) -> list[Path]:
        """Write the files, together or not at all. An edited `selections.xlsx` is left as it is."""
        from lossbench.reports.exhibit.files import outdated_names, write_exhibits

        folder = Path(folder)
        require_writable(folder.absolute())
        keep_previous(self.settings.get("previous"), folder)
        with staged(folder, outdated_names(self.task, folder)) as scratch:
            names = write_exhibits(self, scratch, folder)
            if self.inputs and self.run:
                names += self.inputs.write(self.run, scratch, folder)
        return [folder / name for name in names]


def keep_previous(previous: str | Path | None, folder: Path) -> None:
    """Refuse to write over the exhibit that is rolled forward from."""
    if previous is not None and Path(previous).resolve() == folder.resolve():
        raise InputError(
            f"--out would write over the previous exhibit in {folder}. Choose another."
        )
