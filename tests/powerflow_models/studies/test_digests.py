"""A batch resumes only if its options have the digests that it began with."""

from powerflow_models.studies.digests import option_digests
from powerflow_models.studies.resolve import Settings

FIRST_RELEASE = """method=wmcc backend=superlu tolerance=1e-06 stop=kkt max_iterations=500
time_limit=inf initial_barrier=0.1 initial_centring=0.2 initial_slack=0.1 boundary_fraction=0.99995
max_correctors=5 centrality_min=0.1 centrality_max=10.0 min_step_gain=0.1 paper_feasibility=0.0001
paper_optimality=1e-06 start=smooth objective=cost flow_limit=apparent dc_lines=True soft_limits=[]
pieces=0 diagnose=True"""


def listed(**options):
    found = option_digests(Settings.of({"backend": "superlu", **options}))
    del found["the release of nlpipm"]
    return {f"{name.removeprefix('the option ')}={value}" for name, value in found.items()}


def test_later_options_at_their_defaults_leave_the_first_releases_digests():
    assert listed() == listed(model="ac") == set(FIRST_RELEASE.split())


def test_a_later_option_counts_once_it_is_used():
    assert listed(model="dc") - listed() == {"model=dc"}
