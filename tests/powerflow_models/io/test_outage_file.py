import pandas
import pytest

import powerflow_models as pm
from powerflow_models.io.outage_file import read_outages
from powerflow_models.network.outages import Outage

SINGLES = [Outage(branches=(1,)), Outage(generators=(2,))]


@pytest.fixture
def outages(tmp_path):
    def read(text):
        (path := tmp_path / "outages.csv").write_text(text, "utf-8")
        return read_outages(path, pm.load_case("case9"))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "branch,generator\n2,\n,3\n",
        "\ufeffWinter list\r\n\r\nBranch;Gen;note\r\n2,0;;x\r\n# units\r\n;3;y\r\n",
        ",generator,branch\n0,,2.0\n1,3.0,\n",
        "branch,generator\n2,0\n0,3",
    ],
)
def test_spellings_of_one_list(text, outages):
    assert outages(text) == SINGLES


def test_tables_in_memory():
    records = [{"branch": 2}, {"generator": 3}]
    for source in (records, pandas.DataFrame(records), SINGLES):
        assert read_outages(source, pm.load_case("case9")) == SINGLES


def test_several_rows_in_any_sequence():
    for rows in ([1, 2], (1, 2), pandas.Series([1, 2]).to_numpy()):
        assert read_outages([{"branch": rows}], pm.load_case("case9")) == [Outage((0, 1))]


def test_several_elements_at_once(outages):
    text = 'name,branch,generator\n,3+1,\n,"[4, 5]",1\nyard,2,\n,9,\nYARD,2,3\n'
    expected = [((0, 2), (), ""), ((3, 4), (0,), ""), ((1,), (2,), "yard"), ((8,), (), "")]
    assert outages(text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("branch\n10\n", "row 2: branch is '10', but the case's branch rows are 1 to 9"),
        ("branch\n1\n0\n", "row 3: .* count from 1"),
        ("generator\n1.5\n", "row 2: generator is '1.5'"),
        ("branch\n4-5\n", "not a number"),
        ("branch\n#REF!\n2\n", "not a number"),
        ("branch,generator\n1,2,3\n", "more cells than the header"),
        ("branch,generatr\n1,2\n", "did you mean generator"),
        ("branch,branch\n1,2\n", "two columns for branch"),
        ("branch,generator\n", "no outages"),
        ("1\n2\n", "no header"),
    ],
)
def test_a_bad_file_is_named(text, words, outages):
    with pytest.raises(pm.CaseError, match=words):
        outages(text)
