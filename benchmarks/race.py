"""Race nlpipm against Ipopt and PYPOWER: `python -m benchmarks.race [CASE...] [--write]`."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

import powerflow_models as pm
from benchmarks import race_report
from benchmarks.contenders import CONTENDERS, OURS, PYPOWER
from benchmarks.race_report import Heat
from benchmarks.racing import Run, race
from benchmarks.references import PAPER_CASES, reference_objectives, reference_rows


def _prepare(contender: str, name: str) -> Callable[[], Run]:
    """PYPOWER warms up on the case itself, so that where it is too slow it holds nobody up."""
    enter = CONTENDERS[contender]
    enter(pm.load_case(name if contender == PYPOWER else "case30"))()
    return enter(pm.load_case(name))


def judged(run: Run, reference: float | None) -> Run:
    is_right = reference is None or run.objective <= reference * (1 + 1e-4)
    return run._replace(solved=run.solved and is_right)


def race_on(name: str, reference: float | None, limit: float) -> Heat:
    contenders = {contender: partial(_prepare, contender, name) for contender in CONTENDERS}
    runs = race(contenders, limit, set_up_limit=limit, exempt=[OURS])
    entries = {contender: judged(run, reference) for contender, run in runs.items()}
    return Heat(name, len(pm.load_case(name).bus), entries)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="by default the paper's, and PGLib's typical ones")
    parser.add_argument("--write", action="store_true", help="write the page and plots in docs/")
    parser.add_argument("--limit", type=float, default=20, help="a peer's seconds for a solve")
    arguments = parser.parse_args()
    typical = [row["case"] for row in reference_rows("pglib") if "__" not in row["case"]]
    references, heats = reference_objectives(), []
    for name in arguments.cases or [*PAPER_CASES, *typical]:
        heats.append(heat := race_on(name, references.get(name), arguments.limit))
        print(*race_report.case_row(heat), sep="  ", file=sys.stderr, flush=True)
    race_report.publish(heats, arguments.limit, arguments.write)
    return 0 if all(heat.entries[OURS].solved for heat in heats) else 1


if __name__ == "__main__":
    sys.exit(main())
