"""Times `opf batch` as a whole process on one worker, on several, and on a Dask cluster.

Run: python -m benchmarks.batch [CASE] [--scenarios N] [--workers N]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.reporting import markdown_table

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_process(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dask_cluster(folder: Path, size: int) -> Iterator[tuple[str, list[subprocess.Popen[bytes]]]]:
    """A real scheduler and workers on the loopback address: its address, and their processes."""
    from distributed import Client

    contact = folder / "scheduler.json"
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
    with ExitStack() as stack:
        processes = [
            stack.enter_context(dask_process(*arguments, "--scheduler-file", str(contact)))
            for arguments in (["scheduler", "--port", "0"], *[worker] * size)
        ]
        deadline = time.monotonic() + 120
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            if processes[0].poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("the Dask scheduler did not start")
            time.sleep(0.05)
        address = json.loads(contact.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(size, timeout=120)
        yield address, processes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="case2383wp")
    parser.add_argument("--scenarios", type=int, default=300)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    count, size = arguments.scenarios, arguments.workers
    with tempfile.TemporaryDirectory() as scratch:
        folder, runs = Path(scratch), dict[str, tuple[float, bytes]]()
        levels = "".join(f"{n},{level}\n" for n, level in enumerate(np.linspace(0.9, 1, count)))
        (folder / "levels.csv").write_text(f"scenario,load_scale\n{levels}")

        def measure(title: str, *resources: str) -> None:
            out = folder / f"run{len(runs)}"
            command = [sys.executable, "-m", "powerflow_models.cli", "batch", arguments.case]
            command += ["--scenarios", str(folder / "levels.csv"), "--out", str(out), *resources]
            began = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            runs[title] = time.perf_counter() - began, (out / "summary.csv").read_bytes()

        measure("1 worker", "--workers", "1")
        measure(f"{size} workers", "--workers", str(size))
        if find_spec("distributed"):
            with dask_cluster(folder, size) as (address, _):
                measure(f"Dask, {size} workers", "--scheduler", address)

    alone, table = runs["1 worker"]
    rows = []
    for title, (seconds, summary) in runs.items():
        figures = f"{seconds:.1f}", f"{count / seconds:.1f}", f"{alone / seconds:.2f}"
        rows.append([title, *figures, "identical" if summary == table else "DIFFERENT"])
    headings = [f"{count} load levels of {arguments.case}", "Seconds", "A second", "Speed-up"]
    print(markdown_table([*headings, "Table"], rows))


if __name__ == "__main__":
    main()
