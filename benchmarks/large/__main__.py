"""Race Ipopt on large problems of many kinds: `python -m benchmarks.large [--all] [--write]`."""

import argparse
import sys
from functools import partial
from statistics import geometric_mean, median

import nlpipm
from benchmarks.large import contenders
from benchmarks.large.problems import PROBLEMS
from benchmarks.racing import Contender, Run, race
from benchmarks.reporting import hardware, markdown_table, publish_page

SAMPLE = ["chain", "steering", "cart_pole", "kinetics_fit", "torsion", "heating", "polygon"]
SAMPLE += ["cam_shape", "entropy", "sparse_logistic", "transport", "traffic"]
LENGTHS = 2_000, 20_000

PAGE = """# Large problems

`python -m benchmarks.large {flags}` writes this page. Every solver gets CasADi's exact
derivatives, one thread, a tolerance of 1e-8, 1,000 iterations and {limit:.0f} seconds.
Ipopt uses MUMPS.
Times are processor seconds, without building the model. A solve of ours counts only if it violates
nothing by more than 1e-6. The counts of factorisations and solves are those that the engine asks
for; a back end's own refinement comes on top. {hardware}.

{summary}

{table}

## A control problem ten times as long

Memory is the peak of the whole process, with CasADi's model.

{growth}
"""

Results = dict[str, dict[str, Run]]


def _cell(run: Run) -> str:
    return f"{run.seconds:.2f} ({run.iterations})" if run.solved else "unsolved"


def _speed(runs: dict[str, Run], name: str = "nlpipm") -> float | None:
    is_compared = runs[name].solved and runs["Ipopt"].solved
    return runs["Ipopt"].seconds / runs[name].seconds if is_compared else None


def _summary(results: Results, solvers: list[str]) -> str:
    lines = []
    for solver in solvers:
        line = (
            f"{solver} solves {sum(r[solver].solved for r in results.values())} of {len(results)}"
        )
        speeds = [speed for runs in results.values() if (speed := _speed(runs, solver))]
        if speeds and solver != "Ipopt":
            line += f", at {geometric_mean(speeds):.2f} times Ipopt's speed in the geometric mean"
            line += f" and {min(speeds):.2f} at worst"
        lines.append(line)
    if solved := [runs["nlpipm"] for runs in results.values() if runs["nlpipm"].solved]:
        factorisations, solves = (
            median(run.details[count] / run.iterations for run in solved)
            for count in ("factorise", "solve")
        )
        lines.append(
            f"Our median problem takes {factorisations:.2f} factorisations and {solves:.1f} solves"
            " an iteration"
        )
    worse = [
        name
        for name, runs in results.items()
        if _speed(runs)
        and runs["nlpipm"].objective > runs["Ipopt"].objective + 0.01 * abs(runs["Ipopt"].objective)
    ]
    lines.append(f"Our local optimum is over 1% worse on: {', '.join(worse) or 'none'}")
    return "\n".join(f"- {line}." for line in lines)


def _table(results: Results, solvers: list[str]) -> str:
    return markdown_table(
        ["Seconds (iterations)", *solvers, "Speed over Ipopt", "Factorisations", "Solves"],
        (
            [
                f"`{name}`",
                *(_cell(runs[solver]) for solver in solvers),
                f"{speed:.1f}" if (speed := _speed(runs)) else "",
                *(runs["nlpipm"].details.get(count, "") for count in ("factorise", "solve")),
            ]
            for name, runs in results.items()
        ),
    )


def _growth(backend: str | None) -> str:
    runs = race({f"{n:,}": partial(contenders.ours, "reactor", backend, n=n) for n in LENGTHS})
    return markdown_table(
        ["Steps of `reactor`", "Seconds (iterations)", "MB"],
        ([steps, _cell(run), f"{run.megabytes:.0f}"] for steps, run in runs.items()),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=SAMPLE, help=", ".join(PROBLEMS))
    parser.add_argument("--all", action="store_true", help="every problem, not the sample")
    parser.add_argument("--pounce", action="store_true", help="race POUNCE too")
    parser.add_argument("--backend", choices=nlpipm.Options.CHOICES["backend"])
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for one solve")
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - set(PROBLEMS):
        parser.error(f"there is no problem {min(unknown)}")
    results: Results = {}
    for name in PROBLEMS if arguments.all else arguments.problems:
        field: dict[str, Contender] = {
            "nlpipm": partial(contenders.ours, name, arguments.backend),
            "Ipopt": partial(contenders.ipopt, name),
        }
        if arguments.pounce:
            field["POUNCE"] = partial(contenders.pounce, name)
        results[name] = race(field, arguments.limit)
        print(name, *map(_cell, results[name].values()), file=sys.stderr, flush=True)
    page = PAGE.format(
        flags=" ".join(sys.argv[1:]),
        limit=arguments.limit,
        hardware=hardware(),
        summary=_summary(results, list(field)),
        table=_table(results, list(field)),
        growth=_growth(arguments.backend),
    )
    publish_page("large", page, arguments.write)
    return int(any(r["Ipopt"].solved and not r["nlpipm"].solved for r in results.values()))


if __name__ == "__main__":
    sys.exit(main())
