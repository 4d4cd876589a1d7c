"""RAW files written here from physical data, whose answers follow from the circuit laws."""

import cmath
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import powerflow_models as pm
from powerflow_models import Branch, Bus, CaseError, CaseWarning, DcLine, Gen
from powerflow_models.io import limits
from powerflow_models.testing import assert_network_equations

pytestmark = pytest.mark.filterwarnings("ignore::powerflow_models.CaseWarning")

SECTIONS_30 = (
    "bus load gen branch xfmr area dc vsc switched table mtdc multi zone inter owner facts"
)
SECTIONS_31 = SECTIONS_30.replace("load", "load fixed").replace(" switched", "") + " switched"
SECTIONS_33 = SECTIONS_31 + " gne motor"
SECTIONS_34 = "system " + SECTIONS_33.replace("branch", "branch switch") + " substation"
SECTIONS = {30: SECTIONS_30, 31: SECTIONS_31, 32: SECTIONS_31 + " gne", 33: SECTIONS_33}

BUSES = "1,'A',230,3\n2,'B',115,1\n3,'C',13.8,1"
LINES = "1,2,'1',0.01,0.1\n2,3,'1',0.01,0.1"


def raw(version=33, **sections):
    sections = {"bus": BUSES, "gen": "1,'1',0,0,900,-900,1.02", "branch": LINES} | sections
    body = (f"{sections.get(name, '')}\n0\n" for name in SECTIONS.get(version, SECTIONS_34).split())
    return f"0, 100.0, {version}\ntitle\n0 is no record here\n{''.join(body)}Q\n"


@pytest.fixture
def load(read):
    return lambda *version, **sections: read(raw(*version, **sections), "grid.raw")


def voltages(solution):
    assert solution.success
    return solution.buses.vm * np.exp(1j * np.radians(solution.buses.va))


@pytest.mark.parametrize("version", range(30, 36))
def test_every_version_gives_the_same_tables(load, version):
    def since(first, text):
        return text if version >= first else ""

    rates = "80,90,95," + since(34, "0," * 9)
    buses = ("1,'O'BRIEN, A/1',230,3,", "2,'B',115,1,")
    rests = (
        ("7,8,1,1.02,0", "7,8,1,0.98,-3")
        if version > 30
        else ("0,0,7,8,1.02,0,1", "2,9,7,8,0.98,-3,1")
    )
    case = load(
        version,
        system='@! a comment\nGENERAL, THRSHZ=0.0001\nRATING, 1, "RATE1 ", "SET 1"',
        bus="\n".join(map(str.__add__, buses, rests)),
        load="2,'1',1,,,40,10\n2,'2',0,,,5,5 / it's off",
        fixed="2,'1',1,2,9\n2,'2',0,50,50",
        gen=f"1 'G1' 45 5 30 -20 1.02 0 {since(35, '0')} 120 0 1 0 0 1 1 100 90 10",
        branch=f"1,-2,'1',0.01,0.1,0.02,{since(34, 'Coast,')}{rates}0.01,0,0,-0.05,1",
        xfmr=f"1,2,0,'T',1,1,1,0,0,2,'Main',1\n0,0.2,100\n1.05,0,3,{rates}1,2,{since(35, '0,')}"
        "1.1,0.92,1.05,0.95,19\n1,0",
        switched=f"2,{since(35, 'S,')}1,{since(32, '0,1,')}1.05,0.95,0,{since(35, '0,')}100,'',6,"
        f"{since(35, '1,')}3,6",
    )
    assert_allclose(
        case.bus,
        [
            [1, 3, 0, 0, 1, 0, 7, 1.02, 0, 230, 8, 1.1, 0.9],
            [2, 1, 40, 10, 2, 10, 7, 0.98, -3, 115, 8, 1.1, 0.9],
        ],
    )
    assert_allclose(case.gen[:, :10], [[1, 45, 5, 30, -20, 1.02, 120, 1, 90, 10]])
    assert_allclose(
        case.branch[:, :11],
        [[1, 2, 0.01, 0.1, 0.02, 80, 90, 95, 0, 0, 1], [1, 2, 0, 0.2, 0, 80, 90, 95, 1.05, 3, 1]],
    )
    assert case.fields["bus_name"] == ["O'BRIEN, A/1", "B"]
    assert case.fields["branch_name"] == [since(34, "Coast"), "Main"]
    assert_allclose(case.fields["tap_control"], [[2, 0.92, 1.1, 19]])
    assert_allclose(case.fields["switched_shunt"][:, :7], [[2, 6, 1, 3, 6, 0, 0]])


@pytest.mark.parametrize("cm", [1, 2])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cw", [1, 2, 3])
def test_a_transformer_is_the_same_in_every_unit_code(load, cw, cz, cm):
    """A 50 MVA, 220/110 kV unit on taps of 231 and 112.2 kV feeds 300 ohms, at 10 degrees."""
    first, second = {1: (231 / 230, 112.2 / 115), 2: (231, 112.2), 3: (1.05, 1.02)}[cw]
    z = 0.004 + 0.12j
    r, x = {1: (0.008, 0.24), 2: (z.real, z.imag), 3: (0.004 * 50e6, abs(z))}[cz]
    siemens = complex(30e3, -math.sqrt((0.005 * 50e6) ** 2 - 30e3**2)) / 220e3**2
    on_base = siemens * 230**2 / 100
    g, b = (on_base.real, on_base.imag) if cm == 1 else (30e3, 0.005)
    case = load(
        bus=BUSES.rpartition("\n")[0],
        branch="",
        fixed=f"2,'1',1,{115**2 / 300}",
        xfmr=f"1,2,0,'1',{cw},{cz},{cm},{g},{b}\n{r},{x},50\n{first},220,10\n{second},110",
    )
    flow = pm.solve_power_flow(case)
    source = 1.02 * 230 * 112.2 / 231 * cmath.exp(-1j * math.radians(10))
    current = source / (300 + z * 112.2**2 / 50)
    assert voltages(flow)[1] * 115 == pytest.approx(current * 300)
    drawn = source * current.conjugate() + (1.02 * 230) ** 2 * siemens.conjugate()
    assert complex(flow.generators.pg[0], flow.generators.qg[0]) == pytest.approx(drawn)


def three_windings(status=1):
    impedances = "0,0.1,100,0,0.04,50,0,0.035,25"
    return f"1,2,3,'1',2,2,1,0,0,2,'T',{status}\n{impedances}\n230\n120.75\n13.8,,-30"


def test_three_windings(load):
    case = load(branch="", xfmr=three_windings(), fixed="2,'1',1,50\n3,'1',1,20")
    first, second, third = 0.08j, 0.02j, 0.06j  # pairs of them add up to 0.1, 0.08 and 0.14
    loads = np.array([1 / 0.5 / 1.05**2, 1 / 0.2])
    star = 1.02 / (1 + first * sum(1 / (loads + np.array([second, third]))))
    ends = star * loads / (loads + np.array([second, third])) * [1.05, cmath.rect(1, -math.pi / 6)]
    assert_allclose(voltages(pm.solve_power_flow(case)), [1.02, *ends, star], atol=1e-8)


@pytest.mark.parametrize(("status", "on"), [(0, "000"), (2, "101"), (3, "110"), (4, "011")])
def test_one_of_three_windings_may_be_open(load, status, on):
    case = load(xfmr=three_windings(status))
    assert_allclose(case.branch[2:, Branch.STATUS], list(map(int, on)))
    assert case.bus[3, Bus.TYPE] == (1 if status else 4)


@pytest.mark.parametrize(
    ("version", "table", "factor"),
    [
        (33, "4, 0.9,0.8, 1.1,1.2, 0,0", 1.1),
        (35, "4" + ",0.9,1,0" * 6 + "\n1.1,1,0.4,0,0,0", 1 + 0.3j),
    ],
)
def test_impedance_correction(load, version, table, factor):
    winding = "1.05" + "," * (13 if version == 33 else 23) + "4"
    branch = load(version, xfmr=f"1,2,0\n0,0.2\n{winding}\n\n".rstrip() + "\n1", table=table).branch
    assert complex(*branch[2, [Branch.R, Branch.X]]) == pytest.approx(0.2j * factor)


ZIP_LOAD = "3,'1',1,,,30,10,20,8,40,-15"


@pytest.mark.parametrize("solve", [pm.solve_power_flow, pm.solve_opf])
def test_all_three_parts_of_a_load(load, solve):
    case = load(load=ZIP_LOAD)
    solution = solve(case)
    vm, flows = solution.buses.vm[2], solution.branches
    drawn = (30 + 10j) + (20 + 8j) * vm + (40 + 15j) * vm**2
    assert abs(vm - 1) > 0.005
    assert -complex(flows.pt[1], flows.qt[1]) == pytest.approx(drawn, abs=1e-3)
    assert complex(solution.buses.pd[2], solution.buses.qd[2]) == pytest.approx(drawn)
    assert getattr(solution, "objective", solution.losses) == pytest.approx(
        solution.losses, abs=1e-3
    )
    assert_network_equations(case, solution)


def test_a_load_that_falls_with_its_voltage_is_not_called_too_large(load):
    case = load(load="2,'1',1,,,0,0,0,0,100,0", gen="1,'1',0,0,900,-900,1,0,,,,,,,1,,90,0")
    assert pm.solve_opf(case).status == "optimal"


def test_a_saved_case_keeps_what_the_tables_cannot_hold(load, plain, tmp_path):
    case = load(load=ZIP_LOAD, switched="2,1,0,1,,,,,,5,2,5")
    for name in ("a.m", "a.mat"):
        pm.save_case(case, tmp_path / name)
        assert plain(pm.load_case(tmp_path / name)) == plain(case)


def test_generation_within_a_load_and_a_unit_at_a_fixed_power_factor(load):
    unit = "2,'W',40,0,99,-99,1,0,0,100,0,1,0,0,1,1,100,50,0,0" + ",1,1" * 4 + ",3,-0.8"
    case = load(35, load="2,'1',1,,,40,10,0,0,0,0,1,1,0,15,4,1", gen=unit)
    assert_allclose(case.bus[1, [Bus.PD, Bus.QD]], [25, 6])
    assert_allclose(case.gen[0, [Gen.QG, Gen.QMIN, Gen.QMAX]], -30)


def test_dc_lines(load):
    bridge = ",2,20,5,0,0,230,0.9,1"
    case = load(
        dc=f"'LCC',1,10,-250,500\n1{bridge}\n2{bridge}",
        vsc="'VSC',1,0\n3,2,2,-40,1,500\n2,1,1,100,1.01,300,1,0,0,0,1,20,-10",
    )
    powers = case.dcline[:, [DcLine.FROM_BUS, DcLine.TO_BUS, DcLine.PF, DcLine.PT]]
    assert_allclose(powers, [[1, 2, 252.5, 250], [3, 2, 40, 40 - 0.5 - 0.3 - 0.395]])
    angle = math.acos(500 / (2 * 3 * math.sqrt(2) / math.pi * 230 * 0.9))
    assert case.dcline[0, DcLine.QT] == pytest.approx(-250 * math.tan(angle))
    assert_allclose(case.dcline[1, [DcLine.VT, DcLine.QMINT, DcLine.QMAXT]], [1.01, -10, 20])


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"facts": "'F',2,0,1"}, "FACTS device is not modelled"),
        ({"mtdc": "'M',1,1,0,1\n2,1\n0,2"}, "multi-terminal DC line is not modelled"),
        ({"gne": "'G','m',1,2,1,0,0\n1,1,2\n0"}, "GNE device is not modelled"),
        ({"motor": "2,'1',1"}, "induction machine is not modelled"),
        ({"substation": "1,'S'\n1,'N',1\n0"}, "substation data are ignored"),
        ({"area": "1,1,50\n2,2,-50"}, "interchange is not enforced"),
        ({"bus": BUSES.replace("115,1", "115,2"), "gen": "2,'1',0,0,9,-9,1,8"}, "IREG is not in"),
        ({"switch": "1,2,'1',0"}, "without impedance"),
        ({"switch": "1,2,'1',1e-9"}, "without impedance"),
    ],
)
def test_what_is_left_out_or_assumed_is_named(load, sections, words):
    with pytest.warns(CaseWarning, match=rf"grid\.raw, line \d+: .*{words}") as remarks:
        load(35, **sections)
    assert len(remarks) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (raw(load="9,'1',1"), "line 8: in the load data, I is 9, which is not in the bus data"),
        (raw(load="2,'1',1,,,4O"), "line 8: .*PL is '4O'"),
        (raw(load="2,'1,1"), "line 8: the quote is never closed"),
        (raw(bus=BUSES + "\n2,'again'"), "line 7: .*bus 2 is given twice"),
        (raw(branch="1,2,'1',0.01"), "X is missing"),
        (raw(bus="1,'A',0,3\n2\n3", xfmr="1,2,0,'1',2\n0,0.1\n230\n115"), "base voltage of bus 1"),
        (raw().partition(LINES)[0], "ends in the branch data"),
        (raw().replace("33", "37", 1), "version 37"),
        (raw().replace("0", "1", 1), "changes to another case"),
        (raw(load="2\n0 / END OF GENERATOR DATA"), "version 33 has the load data here"),
        (raw(load="2," * limits.MAX_LINE_LENGTH), "longer than the limit"),
        ("function mpc = grid", "not a RAW file"),
    ],
    ids=range(12),
)
def test_refusals(read, text, words):
    with pytest.raises(CaseError, match=words):
        read(text, "grid.raw")


@pytest.mark.parametrize("limit", ["MAX_LINES", "MAX_ARRAY_VALUES"])
def test_limits(load, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 100)
    load()
    with pytest.raises(CaseError, match="limit of 100"):
        load(load="2,'1',1\n" * 100)


@pytest.fixture
def priced(tmp_path):
    def solve(costs):
        units = "1,'1',0,0,90,-90,1,0,,,,,,,1,,30,0\n1,'2',0,0,90,-90,1,0,,,,,,,1,,90,0"
        (tmp_path / "a.raw").write_text(raw(load="1,'1',1,,,50", gen=units))
        if costs:
            (tmp_path / "a_costs.csv").write_text(costs)
        return pm.solve_opf(tmp_path / "a.raw")

    return solve


@pytest.mark.parametrize(
    "costs",
    [
        "bus,id,c2,c1,c0\n1,2,0.5,20,7\n1,1,,10,",
        "Costs\nID;Bus;Linear ($/MWh);quadratic;constant\n01;1;10\n2;1;20;0,5;7",
    ],
)
def test_costs_from_a_table_beside_the_file(priced, costs):
    assert priced(costs).objective == pytest.approx(300 + 200 + 400 + 7, rel=1e-6)


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        ("bus,id,c1\n1,1,10", "no cost for generator '2' at bus 1"),
        ("bus,id,c1\n1,3,10", "row 2: there is no generator '3' at bus 1"),
        ("bus,id,c1\n1,,10\n1,1,5", "row 3: .*already has a cost"),
        ("bus,c1\n1,10,5", "row 2: '5' is under no heading"),
        ("unit,price\n1,10", "no header was found, such as bus,id"),
    ],
)
def test_bad_costs(priced, costs, words):
    with pytest.raises(CaseError, match=f"a_costs.csv.*{words}"):
        priced(costs)


def test_without_costs_the_losses_are_minimised(priced):
    with pytest.warns(CaseWarning, match="losses are minimised; a_costs.csv"):
        assert priced(None).minimised == "losses"


def test_the_advice_on_costs_fits_a_case_saved_in_another_format(load, tmp_path):
    pm.save_case(load(), tmp_path / "a.m")
    with pytest.warns(CaseWarning, match="a gencost table would give them"):
        pm.solve_opf(tmp_path / "a.m")


def test_the_dc_model_leaves_out_the_losses_of_a_core(load):
    case = load(load="2,'1',1,,,40", xfmr="1,2,0,'T',1,1,1,0.01,-0.02\n0,0.2\n1\n1")
    assert case.bus[0, Bus.GS] == pytest.approx(1)
    assert pm.solve_power_flow(case, model="dc").generators.pg == pytest.approx([40])


def test_voltage_limits_of_zero_are_unset(load):
    with pytest.warns(CaseWarning, match="voltage limits of 0"):
        case = load(bus=BUSES + ",1,1,1,1.0,0,0,0")
    assert list(case.bus[2, [Bus.VMIN, Bus.VMAX]]) == [0.9, 1.1]


def test_version_36_with_a_rating_set_and_a_bypassed_line(read):
    order = SECTIONS_34.replace("gen ", "droop gen sets ").split()
    given = {
        "bus": BUSES,
        "gen": "1,'1'",
        "sets": "'R','',70,80,90",
        "branch": "1,2,'1',0.01,0.1,0,''" + ",0" * 16 + ",1,1,1",
        "switch": "2,3,'1',0.001,'R',1",
    }
    body = "".join(f"{given.get(name, '')}\n0\n" for name in order)
    branch = read(f"0, 100, 36\n\n\n{body}Q\n", "grid.raw").branch
    assert_allclose(branch[:, [Branch.X, Branch.RATE_A]], [[1e-5, 0], [0.001, 70]])


@pytest.mark.parametrize(
    ("plain_text", "spelling"),
    [
        ("0, 100.0, 33", "0, 100.0, 33, March 3, 2031"),
        ("title\n0 is no record here\n", ""),
        ("'B',115", "'ST JAMES' PARK',115"),
        ("900,-900", "1.7976931348623157E308,-Infinity"),
        ("'T',1,1,1", "'T',0,0,0"),
    ],
)
def test_spellings_of_other_programs(read, plain_text, spelling):
    text = raw(load="3,'1',1,,,40,10", xfmr="1,2,0,'T',1,1,1\n0,0.2\n1.02\n1")
    assert plain_text in text
    usual, other = (read(each, "a.raw") for each in (text, text.replace(plain_text, spelling)))
    assert_allclose(*(voltages(pm.solve_power_flow(c, q_limits=True)) for c in (usual, other)))


def test_a_positive_mag2_is_at_the_first_bus_unless_powerworld_wrote_it(read):
    text = raw(xfmr="1,2,0,'1',1,1,1,0,0.02\n0,0.1\n1\n1")
    assert_allclose(read(text, "a.raw").bus[:, Bus.BS], [2, 0, 0])
    signed = text.replace("33\n", "33 / PowerWorld\n", 1)
    assert_allclose(read(signed, "a.raw").bus[:, Bus.BS], [1, 1, 0])


def test_a_unit_holds_the_remote_bus_at_its_set_point(load):
    units = "1,'1',0,0,900,-900,1.02\n2,'1',10,0,900,-900,1.03,3"
    case = load(bus=BUSES.replace("115,1", "115,2"), gen=units, load="3,'1',1,,,40,10")
    assert abs(voltages(pm.solve_power_flow(case))[2]) == pytest.approx(1.03)
