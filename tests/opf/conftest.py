import pytest

import powerflow_models as pm


@pytest.fixture
def network(networks):
    """A fresh copy of one of the small networks, by name."""
    return lambda name: pm.load_case(networks / f"{name}.m")
