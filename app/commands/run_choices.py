"""The files and choices of `reserve` or `forecast`, from its flags and its config file. A config
that records an earlier run is repeated, with a check on each input that no flag replaces."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lossbench.flows.settings import Settings
from lossbench.schemas.errors import InputError
from lossbench.schemas.notes import WarningNote
from lossbench.schemas.read_options import ReadOptions

if TYPE_CHECKING:
    from lossbench.flows.exhibits import Exhibits
    from lossbench.reserving.config import ExhibitConfig


@dataclass(frozen=True, eq=False)
class Run:
    """`given` names what came from the command line: any of the choices, `data` and `reading`."""

    files: list[Path]
    choices: "ExhibitConfig"
    settings: Settings
    given: set[str]

    @classmethod
    def of(
        cls,
        defaults: "ExhibitConfig",
        files: list[Path] | None,
        reading: ReadOptions,
        settings: Settings,
        **flags: Any,
    ) -> "Run":
        """Each flag that was given, over the config file's choice, over the default."""
        from lossbench.flows.repeating import COMMANDS, input_files, require_same_files
        from lossbench.reserving.config import merged
        from lossbench.schemas.prior_store import load_priors

        given = {name: value for name, value in flags.items() if value is not None and value != []}
        from_file, record = settings.choices_for(COMMANDS[defaults.task]), settings.run
        if not files and not settings.data:
            raise InputError("Give a file of losses, or a --config that names one as its data.")
        if record and from_file.get("priors") in (None, "latest", "champion"):
            from_file |= {} if load_priors().name == record.priors else {"priors": record.priors}
        choices = merged(defaults, from_file | given)
        if record:
            unchanged = merged(defaults, {n: v for n, v in from_file.items() if n not in given})
            require_same_files(record, input_files(() if files else settings.data, unchanged))
        others = {"data": files, "reading": reading.model_fields_set}
        names = {*given, *(name for name, value in others.items() if value)}
        return cls(files or list(settings.data), choices, settings, names)

    def inputs(self, config: Path | None) -> list[Path]:
        """The data and the config file, unless that is only the record of a run."""
        return [*self.files, *([config] if config and not self.settings.run else [])]

    def check(self, result: "Exhibits") -> None:
        """Refuse a repeat whose selections, priors or data were not those of its record."""
        from lossbench.flows.repeating import require_same

        if (record := self.settings.run) and result.run and not self.given:
            names = {
                "data": "the data",
                "selections": f"the selections in {result.settings['selections']}",
                "priors": f"prior version {record.priors}",
            }
            require_same(record, result.run, names)

    def outcome(self, result: "Exhibits") -> list[str]:
        """Say whether a repeat gave the figures of its record."""
        if not (record := self.settings.run) or not result.run or self.given:
            return []
        run = f"the run of {record.time:%Y-%m-%d %H:%M} UTC"
        if record.hashes.get("results") == result.run.hashes["results"]:
            return [f"The figures are those of {run}."]
        return [
            WarningNote(
                f"The inputs are those of {run}, but the figures are not. Either its config "
                f"was edited, or lossbench {result.run.version} differs from {record.version}."
            )
        ]
