"""`pipetwin place`."""

import json
import time
from concurrent.futures import Executor
from dataclasses import asdict
from itertools import count as counter
from typing import Any

from services.cli.blocks import show_blocks
from services.cli.leaks import LITRE, leak_size
from services.cli.options.studies import PlaceOptions, SensorKind
from services.cli.outputs import check_outputs
from services.cli.terminal import err, out, print_json, progress
from services.cli.workers import executor_for
from twin.leaks.spare import with_sensors
from twin.leaks.trials import Score, draw_trials, run_trials, scored
from twin.model import Model, load_model
from twin.placement.plan import KINDS, Coverage, Plan, plan_sensors
from twin.placement.summary import elements, plan_map, summary, trials_table
from twin.report import render_page
from twin.site.sensor import Sensor


def run(options: PlaceOptions) -> None:
    leak, model = leak_size(options.size), load_model(options.site)
    check_outputs([options.report], [options.site, model.site.network])
    kinds, started = KINDS if options.kind is SensorKind.any else (options.kind.value,), time.perf_counter()
    with executor_for(options.workers, options.dask) as executor:
        with progress("Placing") as done:
            plan = plan_sensors(
                model,
                options.count,
                kinds=kinds,
                leak=leak,
                averaged=options.average,
                seed=options.seed,
                executor=executor,
                progress=done,
            )
        named = _named(model, plan)
        scores = _tried(model, named, plan, options.trials, options.seed, executor) if options.trials else {}
    labels = {"before": "Now", "after": "With the new sensors"}
    blocks = summary(model, plan) + [trials_table({labels[key]: each for key, each in scores.items()})] * bool(scores)
    if options.as_json:
        print_json({**_as_json(plan, scores), "seconds": time.perf_counter() - started})
    else:
        show_blocks(blocks)
        if named:
            out.print("For the site file:", *(_as_toml(*pair) for pair in named.items()), sep="\n\n", soft_wrap=True)
    if options.report:
        options.report.write_text(
            render_page(f"Sensors for {model.site.name}", [plan_map(model, plan), *blocks]), "utf-8"
        )
        err.print(f"Wrote {options.report}", soft_wrap=True)


def _tried(
    model: Model, added: dict[str, Sensor], plan: Plan, count: int, seed: int, executor: Executor | None
) -> dict[str, Score]:
    """The same trials on the site as it is and with the new sensors, wherever something could show a leak."""
    sites = {"before": model} if model.gauges.hydraulic or model.gauges.salt else {}
    if added:
        sites["after"] = with_sensors(model, added)
    trials, scores = draw_trials(model, count, seed, plan.leak, plan.averaged), {}
    for key, own in sites.items():
        with progress(f"Leak trials, {key}") as done:
            scores[key] = scored(run_trials(own, trials, plan.leak, executor, done))
    return scores


def _named(model: Model, plan: Plan) -> dict[str, Sensor]:
    taken = {name.casefold() for name in model.site.sensors}
    names = (name for number in counter(1) if (name := f"NEW{number}").casefold() not in taken)
    return dict(zip(names, plan.sensors, strict=False))


def _fields(sensor: Sensor) -> dict[str, Any]:
    return sensor.model_dump(include={"measures", "node", "unit", "sigma"}, exclude_none=True)


def _as_toml(name: str, sensor: Sensor) -> str:
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in _fields(sensor).items())
    return "\n".join([f"[sensors.{name}]", *lines])


def _as_json(plan: Plan, scores: dict[str, Score]) -> dict[str, Any]:
    def described(coverage: Coverage, key: str) -> dict[str, Any]:
        return {
            "seen": plan.faults - len(coverage.unseen),
            "distinct": coverage.distinct,
            "suspects": coverage.suspects,
            "unseen": elements(coverage.unseen),
            "alike": [elements(group) for group in coverage.alike],
            "trials": asdict(scores[key]) if key in scores else None,
        }

    return {
        "sensors": [_fields(sensor) for sensor in plan.sensors],
        "faults": plan.faults,
        "leak_lps": plan.leak / LITRE,
        "before": described(plan.before, "before"),
        "after": described(plan.after, "after"),
    }
