"""A key that a study's JSON has had stays, with its meaning, while the version does."""

import json
from pathlib import Path

import pytest

import powerflow_models as pm

STUDIES = {
    "schedule": lambda: pm.solve_schedule("case9", [0.8, 1.0]),
    "contingencies": lambda: pm.analyse_contingencies("case9", workers=1),
    "secure": lambda: pm.solve_secure_opf("case9", model="dc", workers=1),
    "hosting": lambda: pm.find_hosting_capacity("case9", [5], outages={"branch": [2]}),
    "loadability": lambda: pm.find_loadability("case9"),
}


def places(value, path=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in places(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {found for item in value for found in places(item, path)}
    return {path}


@pytest.mark.parametrize("study", STUDIES)
def test_the_keys_of_the_stored_sample_remain(study):
    sample = json.loads(Path(__file__).with_name(f"sample_{study}.json").read_text())
    now = STUDIES[study]().to_dict()
    assert now["format_version"] == sample["format_version"] == 1
    assert places(sample) <= places(now)
    assert now.get("objective", 0) == pytest.approx(sample.get("objective", 0), rel=1e-5)
