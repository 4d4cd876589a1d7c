import numpy as np
import pytest

import powerflow_models as pm
from powerflow_models.network.copies import Copies
from powerflow_models.network.per_unit import build_network


@pytest.mark.parametrize("name", ["piecewise", "dcline", "mixed_cubic", "two_islands_base40"])
def test_the_joined_case_costs_the_weighted_sum(networks, name):
    full = pm.load_case(networks / f"{name}.m")
    light = full.copy()
    light.bus[:, [pm.Bus.PD, pm.Bus.QD]] *= 0.9
    joined = pm.solve_opf(Copies([full, light], [2.0, 0.5]).joined)
    apart = 2 * pm.solve_opf(full).objective + 0.5 * pm.solve_opf(light).objective
    assert joined.objective == pytest.approx(apart, rel=1e-5)


def test_positions_skip_what_a_copy_lacks():
    whole = pm.load_case("case9")
    broken = whole.copy()
    broken.gen[1, pm.Gen.STATUS] = 0
    copies = Copies([whole, broken, whole])
    network = build_network(copies.joined)
    assert copies.positions(network, "gen").tolist() == [[0, 1, 2], [3, -1, 4], [5, 6, 7]]
    assert np.array_equal(network.buses.number[:9], whole.bus[:, pm.Bus.NUMBER])
    assert network.buses.island.max() == 2
