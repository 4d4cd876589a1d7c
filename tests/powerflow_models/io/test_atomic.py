"""No result replaces a file that it was read from without keeping the original."""

from pathlib import Path

import pytest

import powerflow_models as pm
from powerflow_models.cli import main

DAY, BATTERY, OUTAGES = "load_scale\n0.8\n1\n", "bus,power,energy\n5,10,20\n", "branch\n2\n"


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in ("day", DAY), ("plan_prices", BATTERY), ("list", OUTAGES):
        Path(f"{name}.csv").write_text(text)


def schedule(**options):
    return pm.solve_schedule("case9", "day.csv", storage="plan_prices.csv", model="dc", **options)


@pytest.mark.parametrize(
    ("result", "target", "replaced", "text"),
    [
        (schedule, "day", "day", DAY),
        (schedule, "plan", "plan_prices", BATTERY),
        (lambda: schedule(folder="run") and pm.load_schedule("run"), "day", "day", DAY),
        (lambda: pm.analyse_contingencies("case9", "list.csv"), "list", "list", OUTAGES),
        (lambda: pm.solve_secure_opf("case9", "list.csv", model="dc"), "list", "list", OUTAGES),
    ],
)
def test_save_keeps_the_original(result, target, replaced, text):
    with pytest.warns(pm.CaseWarning, match="replaces this input"):
        result().save(f"{target}.csv")
    assert Path(f"{replaced}_original.csv").read_text() == text
    assert Path(f"{replaced}.csv").read_text() != text


@pytest.mark.filterwarnings("always")
def test_a_command_keeps_the_original_behind_a_link():
    Path("link.csv").hardlink_to("day.csv")
    assert main(["schedule", "case9", "--profile", "link.csv", "--out", "day.csv"]) == 0
    assert Path("day_original.csv").read_text() == DAY
