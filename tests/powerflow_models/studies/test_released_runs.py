"""Runs that release 3d79395 left unfinished. It made the samples with `RUNS` and `interrupt`."""

import lzma
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import powerflow_models as pm

pp = pytest.importorskip("pandapower")

pytestmark = pytest.mark.filterwarnings("ignore:.*storage 0 is not controllable")
SAMPLES = Path(__file__).with_name("unfinished")
LEVELS = [0.7, 0.8, 0.9, 1.0]
BATTERY = [{"bus": 1, "power": 2, "energy": 4, "initial": 2}]


def feeder(static=True):
    net = pp.create_empty_network()
    near, far = pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, near, far, 2.0, 0.1, 0.2, 10.0, 1.0)
    pp.create_load(net, far, 10.0, 2.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, near), "ext_grid", 20.0, cp2_eur_per_mw2=1.0)
    pp.create_poly_cost(net, pp.create_gen(net, far, 1, min_p_mw=0, max_p_mw=2), "gen", 5.0)
    if static:
        pp.create_sgen(net, far, 3.0, 0.5)
        pp.create_storage(net, far, 1.0, 4.0)
    return net


def capped():
    """A local function is sent whole, so that a worker need not import pandapower."""
    return [lambda model: model.constrain("cap", model.linear(model.pg[..., 1].ravel()), upper=1.5)]


def batch(net, folder, **options):
    return pm.run_batch(net, folder, workers=1, **{"scenarios": LEVELS} | options)


def schedule(net, folder, **options):
    return pm.solve_schedule(net, LEVELS, storage=BATTERY, window=1, folder=folder, **options)


RUNS = {
    "static_batch": (feeder, batch),
    "static_schedule": (feeder, schedule),
    "piece_batch": (partial(feeder, False), partial(batch, pieces=capped())),
    "piece_schedule": (partial(feeder, False), partial(schedule, pieces=capped())),
}


def interrupt(done, _):
    if done == 2:
        raise KeyboardInterrupt


def unfinished(name, folder):
    file = folder / ("results.sqlite" if name.endswith("batch") else "schedule.sqlite")
    file.write_bytes(lzma.decompress((SAMPLES / f"{name}.sqlite.xz").read_bytes()))
    return RUNS[name][0](), RUNS[name][1]


def test_a_batch_whose_static_generators_were_load_gets_one_reading_throughout(tmp_path):
    net, run = unfinished("static_batch", tmp_path)
    with pytest.raises(ValueError, match="the option model has changed"):
        run(net, tmp_path, model="dc")
    with pytest.warns(pm.CaseWarning, match="earlier release read this case differently"):
        table = run(net, tmp_path)
    assert table.load == pytest.approx(10 * np.array(LEVELS))
    assert pm.load_batch(tmp_path, "generators.pg")["gen 3"] == pytest.approx([3] * 4)
    assert pm.load_batch(tmp_path / "earlier1").load == pytest.approx([8 * 0.7, 8 * 0.8])
    net.sgen.p_mw = 2.0
    with pytest.raises(ValueError, match="the case has changed"):
        run(net, tmp_path)


def test_so_does_a_schedule(tmp_path):
    net, run = unfinished("static_schedule", tmp_path)
    with pytest.warns(pm.CaseWarning, match="earlier release read this case differently"):
        run(net, tmp_path)
    assert pm.load_schedule(tmp_path).totals.load == pytest.approx(10 * np.array(LEVELS))
    assert pm.load_schedule(tmp_path).dispatch["gen 4"] == pytest.approx([-1] * 4)
    assert len(pm.load_schedule(tmp_path / "earlier1").labels) == 2


@pytest.mark.parametrize("name", ["piece_batch", "piece_schedule"])
def test_a_grid_that_is_read_as_before_goes_on_where_it_stopped(tmp_path, name):
    (net, run), seen = unfinished(name, tmp_path), []
    run(net, tmp_path, progress=lambda done, _: seen.append(done))
    assert seen == [2, 3, 4]
    is_batch = name.endswith("batch")
    pg = (
        pm.load_batch(tmp_path, "generators.pg")
        if is_batch
        else pm.load_schedule(tmp_path).dispatch
    )
    assert pg["gen 2"] == pytest.approx([1.5] * 4, abs=1e-4)


def test_a_bus_still_names_its_one_dispatchable_unit(tmp_path):
    batch(feeder(), tmp_path, scenarios=[{"scenario": "a", "bus": 1, "pmax": 1.5}])
    assert pm.load_batch(tmp_path, "generators.pg")["gen 2"] == pytest.approx([1.5], abs=1e-4)
