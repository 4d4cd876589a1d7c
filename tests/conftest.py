"""Hypothesis profiles: `quick` is seeded for CI; HYPOTHESIS_PROFILE=long searches much further."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

_common = {"deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=20, derandomize=True, database=None, **_common)
settings.register_profile("long", max_examples=500, derandomize=False, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def networks():
    return Path(__file__).parents[1] / "problems" / "networks"
