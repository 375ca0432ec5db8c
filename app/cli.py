"""The command line. Commands import what is heavy when they run, so that `--help` is quick."""

import atexit
import errno
import gc
import io
import logging
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from lossbench import __version__
from lossbench.commands.backtest import backtest
from lossbench.commands.forecast import forecast
from lossbench.commands.models import models
from lossbench.commands.monitor import monitor
from lossbench.commands.priors import priors
from lossbench.commands.recalibrate import recalibrate
from lossbench.commands.reserve import reserve
from lossbench.commands.serve import serve
from lossbench.commands.simulate import simulate
from lossbench.commands.terminal import say, warn
from lossbench.commands.validate import validate
from lossbench.flows.runtime.failed_writes import failed_write
from lossbench.flows.runtime.logs import log_path, logging_to_file
from lossbench.flows.runtime.processes import collect_garbage_rarely
from lossbench.models.compiling import notice
from lossbench.schemas.errors import InputError, LossbenchError

app = typer.Typer(
    name="lossbench",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    recalibrate,
    backtest,
    reserve,
    forecast,
    validate,
    monitor,
    simulate,
    models,
    serve,
):
    app.command()(command)
app.add_typer(priors, name="priors")


def _show_version(asked: bool) -> None:
    if asked:
        say(f"lossbench {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A backtesting pipeline that learns priors, and applies them to your book."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input and 1 for anything else, never with a traceback."""
    # As with `python -m`, so that `--model module:Class` finds a file here; but last, so that
    # no such file shadows a library.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    collect_garbage_rarely()
    # Python would otherwise search every object for garbage as it exits.
    atexit.register(gc.freeze)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with notice.listening(warn):
            app(arguments, prog_name="lossbench")
    except SystemExit as ended:
        if ended.code == 130:
            warn("Interrupted. Finished fits are kept: run the same command again to go on.")
        raise
    except Exception as error:
        warn(f"Error: {_explain(error)}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        signal.signal(signal.SIGTERM, before)


def _explain(error: Exception) -> str:
    if isinstance(error, LossbenchError):
        return str(error)
    if refusal := failed_write(error):
        place = f" at {refusal.filename}" if refusal.filename else ""
        if refusal.errno in (errno.ENOSPC, errno.EDQUOT):
            return f"The disk is full{place}. Make room, then run the same command again."
        return f"Cannot write{place}: {refusal.strerror}."
    with logging_to_file():
        logging.getLogger(__name__).error("The command failed", exc_info=error)
    return f"{type(error).__name__}: {error}\nThe details are in {log_path()}."
