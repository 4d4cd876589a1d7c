"""A batch resumes only if its options have the digests that it began with."""

import numpy as np

import powerflow_models as pm
from powerflow_models.studies.digests import case_digest, option_digests, significant
from powerflow_models.studies.resolve import Settings

FIRST_RELEASE = """method=wmcc backend=superlu tolerance=1e-06 stop=kkt max_iterations=500
time_limit=inf initial_barrier=0.1 initial_centring=0.2 initial_slack=0.1 boundary_fraction=0.99995
max_correctors=5 centrality_min=0.1 centrality_max=10.0 min_step_gain=0.1 paper_feasibility=0.0001
paper_optimality=1e-06 start=smooth objective=cost flow_limit=apparent dc_lines=True soft_limits=[]
pieces=0 diagnose=True"""


def listed(**options):
    return significant(option_digests(Settings.of(options)))


def test_the_first_releases_defaults_are_todays_whatever_the_release_and_back_end():
    stored = dict(f"the option {pair}".split("=") for pair in FIRST_RELEASE.split())
    assert significant(stored | {"the release of nlpipm": "0.0.1"}) == listed(model="ac") == {}


def test_an_option_counts_once_it_is_used():
    found = listed(model="dc", tolerance=1e-4, backend="superlu")
    assert found == {"the option model": "dc", "the option tolerance": "0.0001"}


def test_a_remote_set_point_counts_where_voltages_are_held():
    def digest(setpoint, **options):
        case = pm.load_case("case9").copy()
        case.fields["remote_control"] = np.array([[2, 8, setpoint, 100]])
        return case_digest(case, Settings.of(options).formulation)

    assert digest(1.0) == digest(1.06)
    assert digest(1.0, hold_voltages=True) != digest(1.06, hold_voltages=True)
