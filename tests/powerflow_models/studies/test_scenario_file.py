from contextlib import closing

import pytest

import powerflow_models as pm
from powerflow_models.studies.scenario_file import MAX_BYTES, ScenarioFile

PLAIN = (
    "scenario,bus,load_scale,pd,pmax\n"
    "Süd,,1.025,,\ndry,2,,,120.5\nSüd,5,,1234.5,\nSüd,7,0.5,,\nas is,,,,\n"
)
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN.encode(),
    "mark": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "code page": GERMAN.encode("cp1252"),
    "thousands": GERMAN.replace("1234,5", "1.234,50").encode(),
    "quoted thousands": PLAIN.replace("1234.5", '"1,234.5"').encode(),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "percent": GERMAN.replace("1,025", "102,5 %").encode(),
    "headings": PLAIN.replace(
        "scenario,bus,load_scale,pd", "SCENARIO, Bus,Load Scale,Pd (MW)"
    ).encode(),
    "title": ("Winter, 2030\n\n" + PLAIN.replace("\n", ",,\n,,,,,,\n")).encode(),
}


def read(tmp_path, content, case="case9"):
    (path := tmp_path / "s.csv").write_bytes(content)
    base = pm.load_case(case)
    with closing(ScenarioFile(path, base)) as file:
        return {s.name: s.applied_to(base) for s in file.scenarios(lambda _: True)}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_means_the_same(tmp_path, form):
    cases = read(tmp_path, FORMS[form])
    assert list(cases) == ["Süd", "dry", "as is"]
    assert cases["Süd"].bus[[4, 6, 8], pm.Bus.PD] == pytest.approx([1234.5, 51.25, 128.125])
    assert cases["Süd"].bus[[4, 6, 8], pm.Bus.QD] == pytest.approx([30.75, 17.9375, 51.25])
    assert cases["dry"].gen[:, pm.Gen.PMAX].tolist() == [250, 120.5, 270]
    assert cases["as is"].bus[[4, 6, 8], pm.Bus.PD].tolist() == [90, 100, 125]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Title\n\nscenario,bus,pd\na,5,1\n\na,77,1", "row 6: case9 has no bus 77"),
        ("scenario;bus;pd\na;5;1.234", "row 2: pd is '1.234', which is ambiguous"),
        ('scenario,bus,pd\na,5,"1,234"', "row 2: .* ambiguous"),
        ("scenario\tbus\tpd\na\t5\t1,234", "row 2: .* ambiguous"),
        ("scenario;bus;pd\na;5;1,5\nb;5;1.5", "row 3: .* decimal point, but .* row 2"),
        ("scenario,bus,pd\na,5,1,5", "row 2: '5' is under no heading"),
        ("scenario,bus,pd\na,5,1\nb,5,1\na,5,2", "row 4: row 2 already"),
        ("scenario,bus,pd\na,5,1\n,7,1", "row 3: the scenario has no name"),
        ("scenario,bus,pd\na,5,#N/A", "row 2: .* not a number"),
        ("scenario,bus,pd\na,5,nan", "row 2: .* not a number"),
        ("scenario,bus,pd\na,5,5%", "row 2: .* percentage"),
        ("scenario,bus,pd\na,,5", "row 2: pd needs a bus"),
        ("scenario,bus,pmax\na,5,1", "row 2: there is no generator at bus 5"),
        ("scenario,generator,pmax\na,0,1", "row 2: there is no generator 0"),
        ("scenario,generator,bus,pmax\na,1,2,1", "row 2: generator 1 is at bus 1"),
        ("scenario,bus,pmx\na,1,1", "row 1: unknown column 'pmx'; did you mean pmax"),
        ("scenario,pd,bus,PD\na,1,1,1", "row 1: there are two columns"),
        ('scenario,bus,pd\n"a,5,1\nb,5,2', "row 2: .* quotation mark"),
        ("scenario,bus,pd\na,5,1\nPage 1 of 1", "row 3: .* stands alone"),
        ("scenario,bus,pd\n", "no scenarios"),
        ("bus,pd\n5,1", "row 1: there is no scenario column"),
        ("PK\x03\x04", "not a readable .xlsx"),
        ("scenario,generator,pmin\na,1,20\nb,1,300", "row 3: generator 1's pmin 300 .* pmax 250"),
        ("scenario,generator,pmin,pmax\na,1,20,\na,1,,5", "row 2: .* pmin 20 .* pmax 5"),
        ("scenario,generator,qmax\na,2,-400", "row 2: generator 2's qmin -300 .* qmax -400"),
    ],
)
def test_doubt_is_an_error_with_its_row(tmp_path, text, words):
    with pytest.raises(pm.CaseError, match=words):
        read(tmp_path, text.encode())


def test_a_bus_with_several_generators_is_ambiguous(tmp_path):
    with pytest.raises(pm.CaseError, match="row 2: bus 1 has generators 1, 2"):
        read(tmp_path, b"scenario,bus,pmax\na,1,5", "case5")


def test_the_least_output_gives_way_to_a_lower_greatest(tmp_path):
    cases = read(tmp_path, b"scenario,generator,pmax\nnight,3,0\ndawn,3,4\nnoon,3,50")
    assert [case.gen[2, pm.Gen.PMIN] for case in cases.values()] == [0, 4, 10]


def test_a_gap_is_warned_of_but_a_base_case_is_not(tmp_path, recwarn):
    read(tmp_path, b"scenario,load_scale\nbase,\n1,0.9\n2,0.8\n3,0.7")
    read(tmp_path, PLAIN.encode())
    assert not recwarn.list
    with pytest.warns(pm.CaseWarning, match="gaps.*load_scale in row 4$"):
        cases = read(tmp_path, b"scenario,load_scale\n1,0.9\n2,0.8\n3,\n4,0.7")
    assert cases["3"].bus[4, pm.Bus.PD] == 90


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10 * MAX_BYTES)
    with pytest.raises(pm.CaseError, match="limit of 512 MiB"):
        pm.run_batch("case9", tmp_path / "out", scenarios=tmp_path / "huge.csv")
    assert not (tmp_path / "out").exists()


def test_a_frame_and_a_workbook_mean_what_the_file_means(tmp_path):
    pandas = pytest.importorskip("pandas")
    expected, base = read(tmp_path, PLAIN.encode()), pm.load_case("case9")
    frame = pandas.read_csv(tmp_path / "s.csv")
    frame.to_excel(tmp_path / "s.xlsx", index=False)
    for source in (frame, tmp_path / "s.xlsx"):
        with closing(ScenarioFile(source, base)) as file:
            found = {s.name: s.applied_to(base) for s in file.scenarios(lambda _: True)}
        assert list(found) == list(expected)
        assert (found["Süd"].bus == expected["Süd"].bus).all()


def test_a_time_series_keeps_its_own_limit_on_size_in_a_batch(monkeypatch, tmp_path):
    monkeypatch.setattr("powerflow_models.io.sheets.MAX_BYTES", 8)
    (path := tmp_path / "day.csv").write_text("load\n1\n0.9\n")
    with pytest.raises(pm.CaseError, match="the table is larger than the limit"):
        pm.run_batch("case9", tmp_path / "out", scenarios=path, workers=1)
