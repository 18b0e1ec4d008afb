"""The entry point: finds the subcommand, and turns bad input into one message and exit status 2."""

import importlib
import io
import sys
import warnings
from importlib.metadata import version
from typing import Annotated, Any

import typer
from threadpoolctl import threadpool_limits
from typer.core import TyperGroup

from services.cli.terminal import warn
from twin.errors import InputError, InputWarning

# Each module has a function `command`. Only the one that is run gets imported.
_MODULES = {
    "demo": "demo",
    "example": "example",
    "init": "init",
    "check": "check",
    "serve": "serve",
    "simulate": "simulate",
    "replay": "replay",
    "calibrate": "calibrate",
    "salt-test": "salt_test",
    "leaks": "leaks",
    "place": "place",
    "pumps": "pumps",
    "import": "import_log",
    "export": "export",
    "backup": "backup",
    "restore": "restore",
    "refill": "refill",
}


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: Any, name: str) -> Any:
        if name not in _MODULES:
            return None
        single = typer.Typer(add_completion=False)
        single.command(name)(importlib.import_module(f"services.cli.{_MODULES[name]}").command)
        return typer.main.get_command(single)


app = typer.Typer(cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pipetwin {version('pipetwin')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A streaming digital twin for water pipe networks."""
    threadpool_limits(1)  # the matrices are small, and BLAS threads cost more than they give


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
