import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import powerflow_models as pm
from powerflow_models.network.per_unit import build_network
from powerflow_models.network.topology import Topology


@pytest.mark.filterwarnings("ignore:.*same bus")
@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=12))
def test_each_branch_cuts_off_what_a_search_without_it_finds(ends):
    """With islands, parallel branches and loops."""
    bus = [[n + 1, 3 if n == 0 else 1, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1.1, 0.9] for n in range(8)]
    branch = [[i + 1, j + 1, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, 0, 0] for i, j in ends]
    gen = [[1, 0, 0, 1, -1, 1, 100, 1, 1, 0]]
    network = build_network(
        pm.load_case({"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch})
    )
    topology = Topology(network)
    for opened in range(len(ends)):
        left = np.delete(np.transpose(ends), opened, axis=1)
        graph = sparse.coo_array((np.ones(len(ends) - 1), tuple(left)), (8, 8))
        count, expected = connected_components(graph, directed=False)
        parts = topology.parts(np.array([opened]))
        assert (parts is None) == (count == network.buses.island.max() + 1)
        if parts is not None:
            assert (np.equal.outer(parts, parts) == np.equal.outer(expected, expected)).all()
