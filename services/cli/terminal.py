"""The commands' output, which keeps users' text as text."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def print_json(result: dict[str, Any]) -> None:
    """Strict JSON on standard output: a number that is not finite becomes null."""
    print(json.dumps(_finite(result), indent=2, allow_nan=False))


def warn(message: str) -> None:
    err.print(f"warning: {message}", style="yellow", soft_wrap=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error. Call what it yields with the fraction done."""
    with Progress(console=err, transient=err.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda done: bar.update(task, completed=done)
        bar.update(task, completed=1.0)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
