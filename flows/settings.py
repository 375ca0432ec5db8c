"""The config file that `--config` names."""

import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from lossbench.reserving.risk.options import number_or_path
from lossbench.schemas.errors import InputError, explain
from lossbench.schemas.read_options import ReadOptions
from lossbench.schemas.run_record import RunRecord
from lossbench.scoring.config import StudyConfig

# Format 2 adds the `[run]` table.
FORMAT_VERSION = 2
MAX_WORKERS = 256
SERVED_SETTINGS = "LOSSBENCH_SERVED_SETTINGS"
"""The variable in which `serve` hands its settings to the runs that it starts."""


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class ServeSettings(_Table):
    """The `[serve]` table."""

    host: str = "127.0.0.1"
    prefect_port: int = Field(default=4200, ge=1, le=65535)
    mlflow_port: int = Field(default=5000, ge=1, le=65535)
    data_folders: tuple[Path, ...] = ()
    annual_data: Path | None = None
    cron: str = "0 6 1 4 *"
    timezone: str = "UTC"


class Settings(_Table):
    """A config file. The keys of `study` stand at its top level."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    study: StudyConfig = StudyConfig.model_validate({})
    data: tuple[Path, ...] = ()
    out: Path | None = None
    workers: int | None = Field(default=None, ge=1, le=MAX_WORKERS)
    scheduler: str | None = None
    reading: ReadOptions = ReadOptions.model_validate({})
    serve: ServeSettings = ServeSettings()
    reserve: dict[str, Any] = Field(default_factory=dict)
    forecast: dict[str, Any] = Field(default_factory=dict)
    monitor: dict[str, Any] = Field(default_factory=dict)
    run: RunRecord | None = None

    def overridden(self, **flags: Any) -> Self:
        """A copy with each flag that was given in place of the file's value of the same name."""
        values = self.model_dump(exclude_unset=True)
        for name, value in flags.items():
            if value is None or value == []:
                continue
            if name in StudyConfig.model_fields:
                values.setdefault("study", {})[name] = value
            elif name in ServeSettings.model_fields:
                values.setdefault("serve", {})[name] = value
            else:
                values[name] = value
        return self._checked(values, "An option is wrong.")

    def choices_for(self, command: str, ignoring: Collection[str] = ()) -> dict[str, Any]:
        """The file's choices for `reserve` or `forecast`: that command's table, over the top-level
        settings that apply to it. `ignoring` names top-level settings to leave out."""
        shared = {"seed", "draws", "loss_definition", "lines", "options"}
        shared |= {"ultimates_model"} if command == "forecast" else set()
        top = self.study.model_dump(include=shared - set(ignoring), exclude_unset=True)
        return {**top, **getattr(self, command)}

    @classmethod
    def _checked(cls, values: dict[str, Any], heading: str) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = explain(error).replace("Extra inputs are not permitted", "no such setting")
            lines = [line.removeprefix("study.") for line in problems.splitlines()]
            raise InputError("\n".join([heading, *lines])) from None


def load_settings(path: Path | None = None) -> Settings:
    """Read a config file, or give the defaults without one. Its paths are relative to it."""
    if path is None:
        return Settings()
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the config file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    own = Settings.model_fields.keys() - {"study"}
    study = {key: values.pop(key) for key in list(values) if key not in own}
    settings = Settings._checked({**values, "study": study}, f"{path} has wrong settings.")

    def located(relative: Path | None) -> Path | None:
        return relative and path.absolute().parent / relative.expanduser()

    def with_files(choices: dict[str, Any]) -> dict[str, Any] | None:
        paths = {name: choices.get(name) for name in ("selections", "previous")}
        paths |= {name: number_or_path(choices.get(name)) for name in ("correlation", "discount")}
        files = {name: located(Path(one)) for name, one in paths.items() if isinstance(one, str)}
        return choices | files if files else None

    run = settings.run
    hashes = {
        str(located(Path(name))): digest for name, digest in (run.files if run else {}).items()
    }
    return settings.overridden(
        reserve=with_files(settings.reserve),
        forecast=with_files(settings.forecast),
        run=run and run.model_copy(update={"files": hashes}),
        data=[located(source) for source in settings.data],
        out=located(settings.out),
        data_folders=[located(folder) for folder in settings.serve.data_folders],
        annual_data=located(settings.serve.annual_data),
    )
