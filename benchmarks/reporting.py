"""What the benchmarks print in common: Markdown tables, and the machine they ran on."""

import os
import platform
import re
import resource
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from powerflow_models.io.atomic import atomic_write

DOCS = Path(__file__).parents[1] / "docs"


def publish_page(name: str, page: str, write: bool) -> None:
    """Print a page of results, and on request make it docs/results/NAME.md."""
    print(page)
    if write:
        (DOCS / "results").mkdir(exist_ok=True)
        with atomic_write(DOCS / "results" / f"{name}.md") as file:
            file.write(page.encode())


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The first column is aligned left and the others right."""
    rule = ["---"] + ["--:"] * (len(headings) - 1)
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headings, rule, *rows))


def peak_megabytes() -> float:
    """Of this process. On Linux, `ru_maxrss` would start from that of its parent."""
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(peak[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def hardware() -> str:
    """The processor, and the versions of what does the numerical work."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = model[1]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    software = [f"Python {platform.python_version()}"]
    for package in ("NumPy", "SciPy", "MKL"):
        with suppress(PackageNotFoundError):
            software.append(f"{package} {version(package)}")
    return f"{processor}, {cores} cores, {platform.system()}; {', '.join(software)}"
