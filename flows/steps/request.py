"""What a backtest or recalibration is asked to do."""

from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from lossbench.calibration.backtesting import check_backtest
from lossbench.calibration.promotion import incumbent_for
from lossbench.calibration.recalibration import check_recalibration
from lossbench.calibration.updating.recalibration import check_update
from lossbench.flows.fitting.pools import check_scheduler
from lossbench.flows.fitting.progress import Watcher
from lossbench.flows.runtime.workspace import output_folder, readable, require_replaceable
from lossbench.flows.settings import Settings
from lossbench.flows.steps.outputs import SPREADSHEETS
from lossbench.ingest.book import Book, read_book
from lossbench.ingest.parsing.names import line_code
from lossbench.schemas.errors import InputError
from lossbench.schemas.lines import usual_line
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.prior_store import PriorStore
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.study import Study

Kind = Literal["backtest", "recalibrate"]


class Request:
    """A run's kind, settings and data, and the means to read that data and cut it into cases.

    `data` is anything that `read_book` takes; by default, the settings' files.
    """

    def __init__(self, kind: Kind, settings: Settings, data: Any = None) -> None:
        self.kind, self.settings = kind, settings
        self.watchers: list[Watcher] = []
        data = settings.data if data is None else data
        self._sources = list(data) if isinstance(data, list | tuple) else [data]

    @cached_property
    def folder(self) -> Path:
        """Where the files will go."""
        return output_folder(self.settings.out, self.kind)

    # Not cached: Prefect stores a request's attributes as parameters, which must be small.
    @property
    def parent(self) -> PriorSet | None:
        """The version that a recalibration updates, if it is an update."""
        name = self.settings.study.update
        return PriorStore().load(name) if name and self.kind == "recalibrate" else None

    def check_folder(self) -> None:
        """Refuse a folder that the files could not, or should not, be written to."""
        sources = [source.resolve() for source in self._sources if isinstance(source, Path)]
        if self.folder.resolve() in sources:
            raise InputError(
                f"{self.folder} is the data's folder, and would then hold results too. "
                "Choose another --out."
            )
        require_replaceable(self.folder / name for name in SPREADSHEETS)

    def read_book(self) -> Book:
        """Read and validate the data."""
        sources = [readable(s) if isinstance(s, str | Path) else s for s in self._sources]
        return read_book(sources, self.settings.reading.for_lines(self.settings.study.lines))

    def config_for(self, book: Book) -> StudyConfig:
        """The study's config, with its lines spelt as the book spells them."""
        config = self.settings.study
        present = {triangle.line for triangle in book.triangles}
        spelling = {usual_line(line).casefold(): line for line in sorted(present)}
        spelling |= {line.casefold(): line for line in sorted(present)}
        lines = [
            n if n in present else spelling.get(line_code(n).casefold(), n) for n in config.lines
        ]
        if not config.priors:
            raise InputError("priors is empty. Give default, informed or a version.")
        # A recalibration chooses its own valuation, priors and views of the cases.
        if self.kind != "backtest":
            config = config.without_reserve_options()
        own: dict[str, Any] = {"valuations": (), "priors": ("default",)}
        own = {"update": None} if self.kind == "backtest" else own
        return config.model_copy(update={"lines": tuple(dict.fromkeys(lines)), **own})

    def cut_cases(self, book: Book) -> Study:
        """Cut the book into cases, and raise every error that can be known without fitting."""
        if self.settings.scheduler:
            check_scheduler(self.settings.scheduler)
        self.check_folder()
        if self.kind == "backtest":
            return check_backtest(book.triangles, self.config_for(book))
        if self.parent is not None:
            study = check_update(book.triangles, self.config_for(book), self.parent)
        else:
            study = check_recalibration(book.triangles, self.config_for(book))
        incumbent_for(PriorStore(), study.last_year)
        return study

    def source_names(self) -> list[str]:
        """The data's paths, or the types of the frames or triangles that were given."""
        names = [str(s) if isinstance(s, str | Path) else type(s).__name__ for s in self._sources]
        return sorted(set(names)) or ["bundled Schedule P"]

    def describe(self, config: StudyConfig) -> dict[str, Any]:
        """The request as parameters, for Prefect and MLflow."""
        return {
            "data": self.source_names(),
            **config.model_dump(mode="json"),
            "reading": self.settings.reading.model_dump(mode="json", exclude_defaults=True),
            "workers": self.settings.scheduler or self.settings.workers or "all cores",
        }
