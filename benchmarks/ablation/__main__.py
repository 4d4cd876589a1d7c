"""Switch each remedy off in turn: `python -m benchmarks.ablation [--all] [--write]`."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.ablation import degenerate, suites, wrong_units
from benchmarks.ablation.remedies import REMEDIES
from benchmarks.ablation.suites import Outcome
from benchmarks.reporting import markdown_table, publish_page

SAVING = 0.01
"""The share of a suite's iterations that counts as a gain."""
NAMED = 3
GROUPS = [list(REMEDIES)[part] for part in (slice(1), slice(1, 3), slice(3, None))]
"""The first three remedies act on many problems, and the others on few."""

PAGE = """# What each remedy gains

`python -m benchmarks.ablation {flags}--write` writes this page. Each row switches one
remedy off. A cell gives the change in the number of problems solved, then in the iterations on
those that both runs solve; it is empty if neither changes. A success counts only if it passes the
check of its own benchmark. A process model counts by its status.

Without `--all`, CUTEst lacks HS87, PGLib ends at {buses} buses, and the large problems are a sample
at small sizes. "Wrong starts" have no derivatives, and answers up to 1e9 times larger or smaller
than their starts. "Degenerate" are a maximum, an inflection and a complementarity constraint.
`--process ARCHIVE` names a tar file of .nl files, whose `index.csv` has the
columns `file` and `options`; the project ships none.

{counts}

## The problems that change

An optimum is higher or lower if it differs by a relative 1e-4.

{changes}

A remedy gains nowhere if, without it, no problem is lost, no optimum is higher, and no suite takes
{saving:.0%} more iterations. That holds for: {idle}.
The rescue shifts stay even so: without them CUTEst's BRATU2DT loses its verdict of infeasibility,
and a nonnegative matrix factorisation can stall, neither of which is counted here.
"""

Pairs = dict[str, tuple[Outcome, Outcome]]
"""The outcomes of each problem, with a remedy and without it."""


def _is_higher(new: Outcome, old: Outcome) -> bool:
    rise = new.objective - old.objective
    return old.is_solved and new.is_solved and rise > 1e-4 * (1 + abs(old.objective))


CHANGES: dict[str, Callable[[Outcome, Outcome], bool]] = {
    "Lost": lambda on, off: on.is_solved and not off.is_solved,
    "Higher optimum": lambda on, off: _is_higher(off, on),
    "Won": lambda on, off: off.is_solved and not on.is_solved,
    "Lower optimum": _is_higher,
}


def _without_each(
    group: list[str], solve: Callable[[], Outcome], usual: Outcome
) -> Iterator[tuple[str, Outcome]]:
    """If a solve without all of them ends at the same bits, none of them was called upon."""
    with ExitStack() as switches:
        for remedy in group:
            switches.enter_context(REMEDIES[remedy]())
        outcome = solve()
    if outcome == usual or len(group) == 1:
        yield from ((remedy, outcome) for remedy in group)
    else:
        for half in (group[: len(group) // 2], group[len(group) // 2 :]):
            yield from _without_each(half, solve, usual)


def measure(suite: suites.Suite) -> dict[str, Pairs]:
    """By remedy."""
    found: dict[str, Pairs] = {remedy: {} for remedy in REMEDIES}
    for name, solve in suite:
        usual = solve()
        for group in GROUPS:
            for remedy, outcome in _without_each(group, solve, usual):
                found[remedy][name] = usual, outcome
                if outcome[:2] != usual[:2]:
                    print(name, remedy, *usual[:2], *outcome[:2], sep="\t", file=sys.stderr)
    return found


def _growth(pairs: Pairs) -> float:
    both = [(on, off) for on, off in pairs.values() if on.is_solved and off.is_solved]
    added = sum(off.iterations - on.iterations for on, off in both)
    return added / max(sum(on.iterations for on, _ in both), 1)


def _cell(pairs: Pairs) -> str:
    solved = sum(off.is_solved - on.is_solved for on, off in pairs.values())
    growth = _growth(pairs)
    return f"{solved:+d}, {growth:+.1%}".replace("+0,", "0,") if solved or growth else ""


def _usual_cell(pairs: Pairs) -> str:
    iterations = [on.iterations for on, _ in pairs.values() if on.is_solved]
    return f"{len(iterations)} of {len(pairs)}, {sum(iterations):,}"


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    return ", ".join(names[:NAMED]) + more


def page(results: dict[str, dict[str, Pairs]], flags: str) -> str:
    """`results` are by suite, then by remedy."""
    first = next(iter(REMEDIES))
    counts = [["Nothing", *(_usual_cell(found[first]) for found in results.values())]]
    changes, idle = [], []
    for remedy in REMEDIES:
        by_suite = [found[remedy] for found in results.values()]
        counts.append([remedy, *map(_cell, by_suite)])
        names = {
            kind: [name for pairs in by_suite for name, pair in pairs.items() if holds(*pair)]
            for kind, holds in CHANGES.items()
        }
        changes.append([remedy, *map(_listed, names.values())])
        if not (names["Lost"] or names["Higher optimum"] or max(map(_growth, by_suite)) >= SAVING):
            idle.append(remedy)
    return PAGE.format(
        flags=flags,
        buses=suites.MOST_BUSES,
        counts=markdown_table(["Without", *results], counts),
        changes=markdown_table(["Without", *CHANGES], changes),
        saving=SAVING,
        idle="; ".join(idle) or "none",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="every problem, at its full size")
    parser.add_argument("--process", type=Path, metavar="ARCHIVE", help="add these .nl files")
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments = parser.parse_args()
    if arguments.process and not arguments.process.is_file():
        parser.error(f"there is no file {arguments.process}")
    warnings.simplefilter("ignore")
    chosen = {
        "CUTEst": suites.cutest(arguments.all),
        "PGLib": suites.pglib(arguments.all),
        "Large": suites.large(arguments.all),
        "Other units": suites.other_units(),
        "Wrong starts": suites.known_answers(wrong_units.problems()),
        "Degenerate": suites.known_answers(degenerate.problems()),
    }
    if arguments.process:
        chosen["Process models"] = suites.process_models(arguments.process)
    results = {name: measure(suite) for name, suite in chosen.items()}
    flags = "--all " * arguments.all + "--process ARCHIVE " * bool(arguments.process)
    publish_page("ablation", page(results, flags), arguments.write)


if __name__ == "__main__":
    main()
