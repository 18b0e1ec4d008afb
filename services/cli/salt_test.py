"""`pipetwin salt-test`."""

import math

from services.cli.blocks import show_blocks
from services.cli.options.studies import SaltTestOptions
from services.cli.terminal import print_json
from twin.calibration import calibrate
from twin.errors import InputError, quoted
from twin.model import load_model
from twin.readings.table import read_table
from twin.report import render_page
from twin.salt_test import evaluate_salt_test
from twin.salt_test.summary import as_blocks, as_json, chart, flow_unit


def run(options: SaltTestOptions) -> None:
    if options.brine_flow is not None and not 0 < options.brine_flow < math.inf:
        raise InputError("--brine-flow must be more than zero.")
    if options.report and options.report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report {options.report}: the report is a web page. Give a name that ends in .html.")
    outflows, windows = _flows(options.flows), _windows(options.plateaus)
    model = load_model(options.site)
    size = flow_unit(model).factor
    test = evaluate_salt_test(
        model,
        read_table(options.readings, model),
        calibration=calibrate(model, read_table(options.calibration, model)) if options.calibration else None,
        source=options.source,
        outflows=outflows and [flow * size for flow in outflows],
        brine_flow=options.brine_flow and options.brine_flow * size,
        windows=windows,
        seed=options.seed,
    )
    blocks = as_blocks(test, model)
    if options.json:
        print_json(as_json(test, model))
    else:
        show_blocks(blocks)
    if options.report:
        page = render_page(
            f"Salt test of {model.site.name}",
            [*chart(test, model), *blocks],
            ", ".join(path.name for path in options.readings),
        )
        options.report.write_text(page, encoding="utf-8")


def _flows(text: str | None) -> list[float] | None:
    if text is None:
        return None
    flows = _numbers(text.split(","))
    if len(flows) != 3 or min(flows) <= 0:
        raise InputError(f"--flows {quoted(text)} is not three flows above zero, such as 21.97,25.55,4.18.")
    return flows


def _windows(text: str | None) -> list[tuple[float, float]] | None:
    if text is None:
        return None
    spans = [_numbers(span.split("-")) for span in text.split(",")]
    minutes = [minute for span in spans for minute in span]
    if [len(span) for span in spans] != [2, 2, 2] or minutes != sorted(minutes):
        raise InputError(f"--plateaus {quoted(text)} is not three spans of minutes in order, such as 0-5,12-20,50-60.")
    return [(60 * start, 60 * end) for start, end in spans]


def _numbers(texts: list[str]) -> list[float]:
    """Empty unless all are finite numbers."""
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []
