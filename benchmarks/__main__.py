"""Run benchmarks and write their figures into the manual: `python -m benchmarks [NAME ...]`.

A benchmark is a module here with a function `figures()` that returns Markdown by figure name. A figure
stands in the manual between `<!-- figure: NAME -->` and `<!-- end -->`.
"""

import importlib
import pkgutil
import re
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.measure import DataAbsent

ROOT = Path(__file__).parents[1]


def main(wanted: list[str]) -> int:
    names = [module.name for module in pkgutil.iter_modules([str(ROOT / "benchmarks")]) if module.name != "__main__"]
    modules = {name: importlib.import_module(f"benchmarks.{name}") for name in names if name in (wanted or names)}
    threadpool_limits(1)
    benchmarks = {name: module.figures for name, module in modules.items() if hasattr(module, "figures")}
    if unknown := set(wanted) - set(benchmarks):
        print(f"No such benchmark: {', '.join(sorted(unknown))}", file=sys.stderr)
        return 2
    for name, figures in benchmarks.items():
        print(f"## {name}", flush=True)
        try:
            for figure, text in figures().items():
                print(f"\n{text}\n", flush=True)
                publish(figure, text)
        except DataAbsent as absent:
            print(f"skipped: {absent}")
    return 0


def publish(figure: str, text: str) -> None:
    block = re.compile(rf"(<!-- figure: {re.escape(figure)} -->\n).*?(<!-- end -->)", re.DOTALL)
    pages = [page for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")) if block.search(page.read_text("utf-8"))]
    if not pages:
        raise LookupError(f"no page has a place for the figure {figure}")
    for page in pages:
        rewritten = block.sub(lambda found: f"{found[1]}{text.strip()}\n{found[2]}", page.read_text("utf-8"))
        page.write_text(rewritten, "utf-8")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
