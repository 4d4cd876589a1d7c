"""One table, written in many spellings, always reads the same."""

import csv
import io
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

import powerflow_models as pm
from powerflow_models.io.outage_file import read_outages
from powerflow_models.io.psse.costs import read_costs
from powerflow_models.io.series.reader import read_time_series
from powerflow_models.io.storage_table import read_storage
from powerflow_models.studies.scenario_file import ScenarioFile

CASE = pm.load_case("case9").copy()
CASE.fields["gen_id"] = ["1"] * 3
POWER, SHARE = {"(MW)": 1, "[kW]": 1000, "in GW": 0.001}, {"": 1, "(%)": 100}


def storage(source):
    units = read_storage(CASE, source)
    return [units.bus_row, units.charge_power, units.energy, units.charge_efficiency]


def profile(source):
    series = read_time_series(source, CASE)
    cases = [series.applied(CASE, period) for period in range(len(series))]
    return [series.hours, *np.transpose([[*c.bus[[4, 6], 2], c.gen[2, 8]] for c in cases])]


def scenarios(source):
    file = ScenarioFile(source, CASE)
    cases = [each.applied_to(CASE) for each in file.scenarios(lambda _: True)]
    file.close()
    return [case.bus[[4, 6], pm.Bus.PD] for case in cases]


def outages(source):
    return [[*each.branches, *each.generators] for each in read_outages(source, CASE)]


def costs(source):
    return read_costs(source, CASE)[:, 5:].T


# Each column has its heading, the units that it may be written in, and its values.
TABLES = {
    storage: (
        [
            ("bus", None, [5, 7]),
            ("power", POWER, [12.5, 40]),
            ("energy", {"": 1, "(kWh)": 1000}, [1250, 80.25]),
            ("charge efficiency", SHARE, [0.95, 0.9]),
        ],
        [[4, 6], [12.5, 40], [1250, 80.25], [0.95, 0.9]],
    ),
    profile: (
        [
            ("time", None, ["2031-01-14 23:30", "2031-01-15 00:00", "2031-01-15 00:30"]),
            ("load scale", SHARE, [0.85, 0.9, 1.05]),
            ("bus 5", POWER, [80.5, 70, 60]),
            ("gen 3", SHARE, [0.2, 0.25, 0]),
        ],
        [[0.5] * 3, [80.5, 70, 60], [85, 90, 105], [54, 67.5, 0]],
    ),
    scenarios: (
        [
            ("scenario", None, ['mild; "dry"', "été, late"]),
            ("load scale", SHARE, [0.85, 1.1]),
            ("bus", None, [7, 5]),
            ("qd", {"": 1, "(kvar)": 1000}, [10.5, 20]),
        ],
        [[90, 85], [99, 100]],
    ),
    outages: (
        [("name", None, ["a, b", "c"]), ("branch", None, [2, 9]), ("generator", None, [3, 1])],
        [[1, 2], [8, 0]],
    ),
    costs: (
        [
            ("bus", None, [1, 2, 3]),
            ("linear", {"": 1, "($/kWh)": 0.001, "(ct/kWh)": 0.1}, [30, 42.5, 7]),
            ("constant", {"": 1, "[EUR/h]": 1}, [100, 0, 12.5]),
        ],
        [[30, 42.5, 7], [100, 0, 12.5]],
    ),
}


def spelled(columns, rng):
    """As rows, in which a percentage is a number in a tuple."""
    written = [["note", *["seen", "", "6'' gap"][: len(columns[0][2])]]] * rng.randrange(2)
    for name, units, values in columns:
        unit, size = rng.choice(list(units.items())) if units else ("", 1)
        name = rng.choice([str.lower, str.upper, str.title])(name).replace(" ", rng.choice(" _"))
        if units is SHARE and rng.random() < 0.4:
            values = [(round(100 * value, 9),) for value in values]
        elif units:
            values = [round(value * size, 9) for value in values]
        written.append([f"{name} {unit}".strip(), *values])
    rng.shuffle(written)
    return [list(row) for row in zip(*written, strict=True)]


def as_csv(rows, path, rng):
    separator = rng.choice(",;\t|")
    mark = "." if separator == "," else rng.choice(".,")

    def text(cell):
        if isinstance(cell, tuple):
            return text(cell[0]) + rng.choice(["%", " %"])
        return cell if isinstance(cell, str) else f"{cell:.10g}".replace(".", mark)

    style = {"quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), "delimiter": separator}
    out, end = io.StringIO(), rng.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(out, lineterminator=end, **style)
    spare = [""] * rng.randrange(3)
    writer.writerows([*map(text, row), *spare] for row in rows)
    path.write_bytes(out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return path


def as_workbook(rows, path):
    book = openpyxl.Workbook()
    for r, row in enumerate(rows, 1):
        for c, value in enumerate(row, 2):
            cell = book.active.cell(r, c, value[0] / 100 if isinstance(value, tuple) else value)
            cell.number_format = "0.0%" if isinstance(value, tuple) else "General"
    book.save(path)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("read", TABLES)
def test_every_spelling_reads_the_same(read, tmp_path):
    columns, expected = TABLES[read]
    for seed in range(80):
        rng = random.Random(seed)
        header, *body = spelled(columns, rng)
        rows = [*rng.choice([[], [["Winter plan"], []]]), header, *body, *[[]] * rng.randrange(2)]
        if seed % 8 > 1:
            source = as_csv(rows, tmp_path / "table.csv", rng)
        elif seed % 8:
            source = as_workbook(rows, tmp_path / "table.xlsx")
        else:
            cells = [[f"{c[0]}%" if isinstance(c, tuple) else c for c in row] for row in body]
            source = pd.DataFrame(cells, columns=header)
        assert np.array(read(source)) == pytest.approx(np.array(expected)), (seed, rows)


@pytest.mark.parametrize(
    ("read", "text", "words"),
    [
        (outages, 'branch,name\n1,"north\n2,south\n', "row 2: a quotation mark is left open"),
        (storage, "bus,power (MWh),energy\n5,1,2\n", "power is in MW"),
        (storage, "bus,power,energy,inital\n5,1,2,1\n", "did you mean initial"),
        (storage, "bus,power,energy,final\n5,1,2,3\n", "row 2: final is 3 MWh, above"),
        (storage, "bus,power,energy\n5,10%,2\n", "cannot be a percentage"),
        (costs, "bus,linear ($/MMBtu)\n1,3\n", "a unit that is not understood"),
    ],
)
def test_a_refusal_names_its_cause(read, text, words, tmp_path):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(pm.CaseError, match=words):
        read(path)


def test_an_outage_list_is_read_under_everyday_headings_or_names_what_it_skips():
    assert outages([{"line": 3, "units": 2}]) == outages([{"trafo": 3, "gen": 2}]) == [[2, 1]]
    with pytest.warns(pm.CaseWarning, match="ignored: 'breaker'"):
        assert outages([{"branch": 3, "breaker": 2}]) == [[2]]


def test_what_spreadsheets_add_around_a_table(tmp_path):
    (path := tmp_path / "list.csv").write_text("```\nname,branch\n,-\na,2\nTotal,2\n```\n")
    with pytest.warns(pm.CaseWarning, match="row 5: 'Total' is read like any other row"):
        assert outages(path) == [[1], [1]]
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    book.create_sheet("data").append(["branch"])
    book.save(path := tmp_path / "list.xlsx")
    with pytest.raises(pm.CaseError, match=r"no header .* only the first, 'Sheet', is read"):
        outages(path)
