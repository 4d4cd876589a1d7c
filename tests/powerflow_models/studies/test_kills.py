"""Real processes are killed at a random moment. Every moment must pass, so none is seeded."""

import json
import os
import random
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest

import powerflow_models as pm
from benchmarks.batch import dask_cluster
from powerflow_models.cli import main

psutil = pytest.importorskip("psutil")

# It reports each scenario that is saved, and waits near the end so that the kill is never late.
REPORTING_BATCH = """
import sys, powerflow_models as pm

def report(done, total):
    print(done, flush=True)
    if done == total - 5:
        sys.stdin.read()

pm.run_batch(sys.argv[1], sys.argv[3], scenarios=sys.argv[2], workers=2, progress=report)
"""


def run(levels, folder, progress, **resources):
    (_, case, _, file), _ = levels
    pm.run_batch(case, folder, scenarios=file, progress=progress, **resources)
    return (folder / "summary.csv").read_bytes()


def timings(folder):
    """A scenario that was solved again would have another time."""
    with closing(sqlite3.connect(folder / "results.sqlite")) as store:
        return set(store.execute("SELECT number, seconds FROM results"))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_killing_workers_loses_nothing(levels, tmp_path):
    before, killed = set(psutil.Process().children()), []
    moments = (random.randrange(1, 30), random.randrange(50, 80))

    def kill(done, _):
        if done in moments:
            time.sleep(random.uniform(0, 0.005))
            alive = [p for p in set(psutil.Process().children()) - before if not has_ended(p)]
            killed.append(random.choice(alive))
            killed[-1].kill()

    assert run(levels, tmp_path, kill, workers=2) == levels[1]
    assert len(killed) == 2
    assert set(psutil.Process().children()) <= before


def test_a_killed_batch_leaves_no_workers_and_resumes(levels, tmp_path):
    arguments, expected = levels
    command = [sys.executable, "-c", REPORTING_BATCH, arguments[1], arguments[3], str(tmp_path)]
    kept = set()
    for moment in (random.randrange(1, 30), random.randrange(30, 60)):
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as batch:
            reported = int(batch.stdout.readline())
            assert reported == len(kept)
            if reported >= 96:  # the first kill was so late that nothing is left to wait for
                batch.kill()
                break
            while (reported := int(batch.stdout.readline())) < moment:
                pass
            workers = psutil.Process(batch.pid).children()
            time.sleep(random.uniform(0, 0.02))
            batch.kill()
            reported = max([reported, *map(int, batch.stdout.read().split())])
        deadline = time.monotonic() + 60
        while not all(map(has_ended, workers)):
            assert time.monotonic() < deadline, "a worker outlived its batch"
            time.sleep(0.02)
        assert len(workers) == 2
        assert kept <= (kept := timings(tmp_path))
        assert reported <= len(kept) < 101
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    assert (tmp_path / "summary.csv").read_bytes() == expected
    assert kept <= timings(tmp_path)


def test_dask_gives_the_local_table_whatever_is_killed(levels, tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    arguments, expected = levels
    with dask_cluster(tmp_path, 2) as (address, (scheduler, worker, _)):
        whole = ["--out", str(tmp_path / "whole"), "--scheduler", address, "--json"]
        assert main([*arguments, *whole]) == 0
        assert json.loads(capsys.readouterr().out)["statuses"] == {"optimal": 100, "infeasible": 1}
        assert (tmp_path / "whole" / "summary.csv").read_bytes() == expected
        with distributed.Client(address, set_as_default=False) as client:
            plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
        assert "opf-batch" not in str(plugins)

        def killing(process):
            moment = random.randrange(1, 50)
            return lambda done, _: done == moment and process.kill()

        assert run(levels, tmp_path / "worker", killing(worker), scheduler=address) == expected
        with pytest.raises(ValueError, match="scheduler was lost"):
            run(levels, tmp_path / "scheduler", killing(scheduler), scheduler=address)
    assert run(levels, tmp_path / "scheduler", None) == expected


def test_a_late_worker_of_another_release_gets_no_tasks(levels, tmp_path):
    distributed = pytest.importorskip("distributed")
    (other := tmp_path / "other" / "nlpipm-0.0.1.dist-info").mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: nlpipm\nVersion: 0.0.1\n")
    paths = os.pathsep.join([str(other.parent), os.environ.get("PYTHONPATH", "")])
    with dask_cluster(tmp_path, 1) as (address, _), ExitStack() as stack:
        client = stack.enter_context(distributed.Client(address, set_as_default=False))

        def join(done, _):
            if done == 5:
                command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", address]
                command += ["--host", "127.0.0.1", "--no-dashboard", "--no-nanny"]
                late = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": paths})
                stack.enter_context(late)
                stack.callback(late.kill)
                client.wait_for_workers(2, timeout=120)

        assert run(levels, tmp_path / "out", join, scheduler=address) == levels[1]
