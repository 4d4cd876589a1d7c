"""Hypothesis profiles: `quick` is seeded for CI; HYPOTHESIS_PROFILE=long searches much further."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from nlpipm.backends import choice

_common = {"deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=20, derandomize=True, database=None, **_common)
settings.register_profile("long", max_examples=500, derandomize=False, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_addoption(parser):
    parser.addoption("--backend", choices=choice.BACKENDS, help="make this back end the default")


@pytest.fixture(scope="session", autouse=True)
def _default_backend(request):
    with pytest.MonkeyPatch.context() as patch:
        if name := request.config.getoption("--backend"):
            patch.setattr(choice, "default_backend", lambda: name)
        yield


@pytest.fixture(scope="session")
def networks():
    return Path(__file__).parents[1] / "problems" / "networks"
