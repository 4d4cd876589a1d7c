import pytest

import powerflow_models as pm


@pytest.fixture(scope="session")
def levels(tmp_path_factory):
    """The arguments of a batch of load levels, and the summary of an undisturbed run of it."""
    folder = tmp_path_factory.mktemp("levels")
    rows = "".join(f"hour {n},{0.7 + n / 400}\n" for n in range(100))
    (folder / "levels.csv").write_text(f"scenario,load_scale\n{rows}too much,9\n")
    pm.run_batch("case57", folder / "out", scenarios=folder / "levels.csv", workers=1)
    arguments = ["batch", "case57", "--scenarios", str(folder / "levels.csv")]
    return arguments, (folder / "out" / "summary.csv").read_bytes()
