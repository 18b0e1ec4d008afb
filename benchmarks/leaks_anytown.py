"""Both methods on the paper's eight Anytown cases."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import table, third_party
from tests.support.anytown import CASES, true_readings, with_noise, write_site
from twin.leaks import Findings, find_leaks, run_colony
from twin.model import load_model

DRAWS = 20
SEED = 7300


def figures() -> dict[str, str]:
    answers, coverage = [], []
    for number, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            model = load_model(write_site(Path(folder), case, third_party))
        exact = true_readings(model, case)
        draws = [with_noise(exact, (SEED, number, draw)) for draw in range(DRAWS)] if case.noisy else [exact]
        found = [find_leaks(model, readings, advise=False) for readings in draws]
        truth = ", ".join(f"{node}: {flow}" for node, flow in case.leaks.items())
        observed = ", ".join([*case.heads, *["inflow"] * case.inflow])
        first = f"{_answer(found[0])}, at {found[0].hypotheses[0].probability:.0%}"
        colony = _answer(run_colony(model, draws[0]))
        answers.append((number, truth, observed, case.paper, colony, first, len(found[0].hypotheses)))
        if case.noisy:
            sets = [[set(each.leaks) for each in findings.hypotheses] for findings in found]
            holds = np.mean([set(case.leaks) in each for each in sets])
            leads = np.mean([set(case.leaks) == each[0] for each in sets])
            coverage.append((number, f"{holds:.0%}", f"{leads:.0%}", f"{np.median([len(each) for each in sets]):.0f}"))
    header = ("Case", "True leaks", "Observed", "The paper", "`aco`", "`bayes`", "Size of its 95% set")
    return {
        "leaks-anytown": table(header, answers),
        "leaks-coverage": table(("Case", "The 95% set holds the truth", "The truth is first", "Median size"), coverage),
    }


def _answer(findings: Findings) -> str:
    leaks = findings.hypotheses[0].leaks
    return ", ".join(f"{node}: {1000 * flow:.3g}" for node, flow in leaks.items()) or "no leak"
