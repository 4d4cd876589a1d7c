import csv
import json
import os
import signal
import subprocess
import sys
import warnings
from contextlib import suppress

import pytest

import powerflow_models as pm
from powerflow_models.cli import main

COMMAND = [sys.executable, "-m", "powerflow_models.cli"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


@pytest.fixture
def opf(capsys, networks, monkeypatch):
    monkeypatch.chdir(networks)
    return lambda *argv: (main([str(word) for word in argv]), *capsys.readouterr())


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_the_summary(opf):
    status, out, err = opf("solve", "odd_syntax.m")
    assert (status, err) == (0, "")
    for words in ("optimal", "4,700.83 $/h", "Losses", "57.09 $/MWh at bus 3", "rateA"):
        assert words in out


def test_an_infinite_rating_is_no_limit(opf, network, tmp_path):
    case = network("infeasible_line")
    case.branch[:, pm.Branch.RATE_A] = float("inf")
    pm.save_case(case, tmp_path / "free.m")
    with warnings.catch_warnings(action="error"):
        status, out, _ = opf("solve", tmp_path / "free.m")
    assert status == 0 and "rateA" not in out


def test_json(opf):
    status, out, _ = opf(
        "solve",
        "case14",
        "--json",
        "--method",
        "pc",
        "--backend",
        "superlu",
        "--stop",
        "paper",
        "--start",
        "powerflow",
        "--threads",
        1,
    )
    found = strict(out)
    assert (status, found["status"], found["method"], found["backend"]) == (
        0,
        "optimal",
        "pc",
        "superlu",
    )
    assert found["objective"] == pytest.approx(8081.525134, rel=1e-5)
    assert found["iterations"] > 0 and found["seconds"] > 0
    assert [len(found[name]) for name in ("buses", "generators", "branches")] == [14, 5, 20]


@pytest.mark.parametrize("name", ["infeasible_capacity", "infeasible_island", "infeasible_line"])
def test_no_solution_is_status_1_with_strict_json(name, opf):
    status, out, _ = opf("solve", f"{name}.m", "--json")
    found = strict(out)
    assert (status, found["status"], found["objective"]) == (1, "infeasible", None)
    assert found["diagnosis"]["relaxations"][0]["description"] in opf("solve", f"{name}.m")[1]


def test_model_options(opf):
    assert "raise rateA" in opf("solve", "infeasible_line.m", "--soft-limit", "flow=100")[1]
    assert opf("solve", "infeasible_capacity.m", "--soft-limits")[0] == 0
    assert "2 of 3 modelled" in opf("solve", "dcline.m")[1]
    assert "0 of 3 modelled" in opf("solve", "dcline.m", "--no-dc-lines")[1]
    assert "Marginal losses" in opf("solve", "bad/no_costs.m", "--objective", "losses")[1]
    assert opf("solve", "case9", "--max-iterations", 1)[0] == 1


@pytest.mark.parametrize("command", ["solve", "check"])
def test_bad_files_are_refused_in_one_line(command, opf, networks):
    for row in csv.DictReader((networks / "bad" / "expected.csv").read_text().splitlines()):
        status, out, err = opf(command, f"bad/{row['file']}")
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert row["must_mention"] in err and row["file"] in err


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ("", "give a command"),
        ("slove case9", "invalid choice"),
        ("solve", "CASE"),
        ("solve case9 --fast", "--fast"),
        ("solve case9 --method newton", "wmcc"),
        ("solve case9 --tol nan", "tolerance"),
        ("solve case9 --threads 0", "threads"),
        ("solve case9 --soft-limit flow", "KIND=PRICE"),
        ("solve caes118", "case118"),
        ("powerflow case9 --tol -1", "tolerance"),
        # The case is missing too, so these show that the destination is checked first.
        ("solve nowhere.m --out r.xlsx", ".json"),
        ("solve nowhere.m --out missing/r.json", "folder does not exist"),
    ],
)
def test_bad_usage_is_one_line(argv, words, opf):
    status, out, err = opf(*argv.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_out(opf, tmp_path):
    assert opf("solve", "dcline.m", "--out", tmp_path / "r.json", "--out", tmp_path / "r.m")[0] == 0
    before = (tmp_path / "r.m").read_bytes()
    status, _, err = opf(
        "solve", "infeasible_island.m", "--out", tmp_path / "r.json", "--out", tmp_path / "r.m"
    )
    assert status == 1 and "r.m was not written" in err
    assert (tmp_path / "r.m").read_bytes() == before
    assert strict((tmp_path / "r.json").read_text())["status"] == "infeasible"


def test_the_other_subcommands(opf):
    status, out, _ = opf("check", "case14")
    assert status == 0 and "14 of 14 in service" in out and "259.00 MW" in out
    status, out, _ = opf("check", "infeasible_capacity.m")
    assert status == 1 and "205 MW" in out
    status, out, _ = opf("powerflow", "case14")
    assert status == 0 and "13.39 MW" in out  # the losses of the IEEE 14-bus case
    assert strict(opf("powerflow", "infeasible_island.m", "--json")[1])["status"] == "infeasible"
    assert opf("cases", "case9q")[1] == "case9Q\n"
    assert "--method" in opf("solve", "--help")[1]


@posix
def test_a_name_cannot_drive_the_terminal(opf, network, tmp_path):
    path = tmp_path / "a\x1b[2J\n{0}.m"
    pm.save_case(network("dcline"), path)
    for argv in (["solve", path], ["check", path], ["solve", "case9", "--out", path / "r.json"]):
        _, out, err = opf(*argv)
        assert "\x1b" not in out + err and "a\\x1b[2J\\n{0}" in out + err


def test_a_solve_imports_nothing_heavy():
    code = "import sys, powerflow_models.cli as c; c.main(['solve', 'case9']); print(*sys.modules)"
    out = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert not {"pandas", "matplotlib", "scipy.optimize", "scipy.io", "hypothesis"} & set(
        out.split()
    )


@posix
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "solve", "case9"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@posix
def test_ctrl_c_is_one_line(tmp_path):
    os.mkfifo(path := tmp_path / "slow.m")
    process = subprocess.Popen(
        [*COMMAND, "solve", path],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with path.open("w"):  # returns once the command is reading
        process.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == (b"opf: interrupted\n", 130)


@posix
def test_progress_shows_on_a_terminal_and_is_wiped():
    ours, theirs = os.openpty()
    done = subprocess.run(
        [*COMMAND, "solve", "case9", "--json"], stdout=subprocess.PIPE, stderr=theirs
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    assert b"iteration 1" in shown and shown.endswith(b" \r") and b"\n" not in shown
    assert strict(done.stdout)["status"] == "optimal"


@posix
@pytest.mark.parametrize("table", ["time,load\n0:00,1\n1:00,0.9\n", "scenario\nfirst\nsecond\n"])
def test_a_batch_reads_its_table_from_a_pipe(tmp_path, table):
    command = [*COMMAND, "batch", "case9", "--scenarios", "/dev/stdin", "--out", tmp_path / "out"]
    done = subprocess.run(command, input=table, text=True, capture_output=True, check=True)
    assert "5,296.69" in done.stdout and "2 scenarios: 2 optimal" in done.stdout
