"""The entry point: finds the subcommand, and turns bad input into one message and exit status 2."""

import importlib
import io
import sys
import warnings
from importlib.metadata import version
from typing import Annotated, Any

import typer
from threadpoolctl import threadpool_limits

from services.cli.options import service, start, studies
from services.cli.terminal import warn
from twin.errors import InputError, InputWarning

# Each command's options, and the module whose `run` takes them. It is imported only once they are parsed.
_COMMANDS: dict[str, tuple[type, str]] = {
    "demo": (start.DemoOptions, "demo"),
    "example": (start.ExampleOptions, "example"),
    "init": (start.InitOptions, "init"),
    "check": (start.CheckOptions, "check"),
    "serve": (service.ServeOptions, "serve"),
    "simulate": (start.SimulateOptions, "simulate"),
    "replay": (start.ReplayOptions, "replay"),
    "calibrate": (studies.CalibrateOptions, "calibrate"),
    "salt-test": (studies.SaltTestOptions, "salt_test"),
    "leaks": (studies.LeaksOptions, "leaks"),
    "place": (studies.PlaceOptions, "place"),
    "pumps": (studies.PumpsOptions, "pumps"),
    "import": (service.ImportOptions, "import_log"),
    "export": (service.ExportOptions, "export"),
    "backup": (service.BackupOptions, "backup"),
    "restore": (service.RestoreOptions, "restore"),
    "refill": (service.RefillOptions, "refill"),
}


def _run(options: object, **_: object) -> None:
    module = importlib.import_module(f"services.cli.{dict(_COMMANDS.values())[type(options)]}")
    threadpool_limits(1)  # the matrices are small, and BLAS threads cost more than they give
    module.run(options)


app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _name, (_class, _) in _COMMANDS.items():
    app.command(_name)(_class)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pipetwin {version('pipetwin')}")
        raise typer.Exit


@app.callback(result_callback=_run)
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A streaming digital twin for water pipe networks."""


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    warn(str(message) if issubclass(category, InputWarning) else f"{category.__name__}: {message}")


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe on Windows cannot hold every letter of a name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="pipetwin")
    except InputError as error:
        print(f"pipetwin: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"pipetwin: {error.filename or 'error'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(2 if error.filename else 1)
