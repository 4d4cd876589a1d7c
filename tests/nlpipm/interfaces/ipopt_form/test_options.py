import pytest

from nlpipm.interfaces.ipopt_form.options import IpoptOptions


def test_ipopt_s_names_and_the_engine_s_as_text_or_numbers():
    given = {b"tol": "1e-4", "constr_viol_tol": 1e-6, "maxit": 1e3, "max_cpu_time": "30"}
    assert IpoptOptions(given | {"print_level": "5", "method": b"pc", "threads": "2"}).engine == {
        "tolerance": 1e-4,
        "feasibility_tolerance": 1e-6,
        "stationarity_tolerance": 1.0,
        "complementarity_tolerance": 1e-4,
        "max_iterations": 1000,
        "time_limit": 30,
        "log": True,
        "method": "pc",
        "threads": 2,
    }


def test_an_option_without_meaning_warns_once():
    with pytest.warns(UserWarning, match="no use for: mu_strategy, ma57_pivtol") as caught:
        options = IpoptOptions({"mu_strategy": "adaptive", "ma57_pivtol": 0.1})
        options.update({"mu_strategy": "monotone"})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mu_stratgy": "adaptive"}, "did you mean 'mu_strategy'"),
        ({"tol": 0}, "tol must be a number above 0"),
        ({"max_iter": "many"}, "max_iter must be a whole number"),
        ({"hessian_approximation": "bfgs"}, "exact or limited-memory"),
        ({"jacobian_approximation": "finite-difference-values"}, "must be exact"),
        ({"method": "newton"}, "method must be one of"),
    ],
)
def test_a_mistake_is_an_error(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        IpoptOptions(given)


def test_an_option_file(tmp_path):
    (path := tmp_path / "ipopt.opt").write_text("# limits\nmax_iter 7  # enough\n\ntol 1e-3\n")
    engine = IpoptOptions({"option_file_name": str(path)}).engine
    assert (engine["max_iterations"], engine["tolerance"]) == (7, 1e-3)
