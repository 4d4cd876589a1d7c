from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

import powerflow_models as pm
from powerflow_models import Bus, Gen
from powerflow_models.io import sheets
from powerflow_models.io.series.reader import read_time_series

FACTORS = [0.75, 0.8, 1.1]


@pytest.fixture(scope="module")
def case9():
    return pm.load_case("case9")  # with 90, 100 and 125 MW at buses 5, 7 and 9


@pytest.fixture
def read(tmp_path, case9):
    def read_text(text, case=case9, **options):
        (path := tmp_path / "profile.csv").write_text(text.replace("¶", "\n"), "utf-8")
        return read_time_series(path, case, **options)

    return read_text


def loads(series, case):
    return [series.applied(case, t).bus[:, Bus.PD].sum() for t in range(len(series))]


def numbered(days, heading="period"):
    rows = (f"{day},{n + 1},0.9¶" for day, count in days.items() for n in range(count))
    return f"date,{heading},load_scale¶{''.join(rows)}"


def stamped(*times):
    return "time,load_scale¶" + "".join(f'"{time}",0.9¶' for time in times)


@pytest.mark.parametrize(
    "text",
    [
        "0.75¶0.8¶1.1",
        "0,75¶0,8¶1,1",
        "0¶0.75¶0.8¶1.1",
        "hour,scale,bus 1 (MW)¶1,7.5E-01,0¶2,8E-01,0¶3,1.1E+00,0",
        "1,0.75¶2,0.8¶3,1.1",
        "Last¶0,75¶0,8¶1,1",
        "A title¶¶load¶75%¶80%¶110%",
        "load (%)¶75¶80¶110",
        ",load_scale¶0,0.75¶1,0.8¶2,1.1",
        ",0¶0,0.75¶1,0.8¶2,1.1",
        '"","x"¶"1",0.75¶"2",0.8¶"3",1.1',
        "Unnamed: 0,hour,LoadScale,note¶0,23,0.75,a¶1,0,0.8,¶2,1,1.1,b",
        "Plan, 2031¶Zeit;Faktor¶14.01.2031 00:00;0,75¶14.01.2031 01:00;0,8¶14.01.2031 02:00;1,1",
        "2031-01-14 00:00,0.75¶2031-01-14 01:00,0.8¶2031-01-14 02:00,1.1",
        "period\tdemand¶1\t236.25¶2\t252¶3\t346.5",
        "period,demand¶,GW¶1,0.23625¶2,0.252¶3,0.3465",
        "timestamp,5,7,9¶0:00,67.5,75,93.75¶1:00,72,80,100¶2:00,99,110,137.5",
        "time,load (W)¶2300,236250000¶0000,252000000¶0100,346500000",
        "date,hour,load¶2031-01-14,2300,.75¶2031-01-15,0,.8¶2031-01-15,100,1.1",
        "5,7,9¶.75,.75,.75¶.8,.8,.8¶1.1,1.1,1.1",
        "Year,Month,Day,Period,1¶2020,1,1,1,236.25¶2020,1,1,2,252¶2020,1,1,3,346.5",
        "date,time,area 1¶14/1/2031,23:00,.75¶15/1/2031,0:00,.8¶15/1/2031,1:00,1.1",
        "date,hour ending,scale¶1/14/31,23,.75¶1/14/31,24,.8¶1/15/31,1,1.1",
    ],
)
def test_the_same_three_hours_in_many_layouts(read, case9, text):
    series = read(text)
    assert loads(series, case9) == pytest.approx(315 * np.array(FACTORS))
    assert series.hours.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "header",
    [
        "period,load_scale",
        "Title¶Period,load",
        ",load",
        "period,5",
        "period,bus 5¶[-],[MW]",
    ],
)
@pytest.mark.parametrize("values", [(1, 1, 1.5), (1, 1.5, 2), (1, 1, 2)])
def test_named_periods_may_begin_with_whole_numbers(read, header, values):
    series = read(header + "¶night,{}¶day,{}¶peak,{}".format(*values))
    assert series.labels == ("night", "day", "peak")
    assert series.targets[0].values.tolist() == list(values)


def test_among_named_periods_a_bad_cell_and_a_total_are_named(read):
    with pytest.raises(pm.CaseError, match="row 3: load_scale is 'n/a'"):
        read("period,load_scale¶night,1¶day,n/a¶noon,1.5")
    with pytest.raises(pm.CaseError, match="row 2: load_scale is 'about 1'"):
        read("period,load_scale¶night,about 1¶day,1¶noon,1.5")
    with pytest.warns(pm.CaseWarning, match="'Total', is read as a period"):
        read("period,load_scale¶night,1¶noon,1.5¶Total,2.5")


def test_frames_workbooks_dicts_and_lists(tmp_path, case9):
    times = pd.date_range("2031-03-30 01:30", periods=3, freq="15min", tz="Europe/Berlin")
    frame = pd.DataFrame({"load_scale": FACTORS}, times)
    frame.tz_convert(None).to_excel(tmp_path / "day.xlsx")
    for source, hours in (
        (frame, 0.25),
        (frame.load_scale, 0.25),
        (frame.reset_index(), 0.25),
        (tmp_path / "day.xlsx", 0.25),
        ({"hours": [2, 2, 2], "load_scale": FACTORS}, 2),
        (np.array(FACTORS), 1),
    ):
        series = read_time_series(source, case9)
        assert loads(series, case9) == pytest.approx(315 * np.array(FACTORS))
        assert series.hours.tolist() == [hours] * 3


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d-%b-%Y %H:%M:%S",
        "%A, %B %d, %Y %I %p",
        "%d %b %y %Hh%M",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%d %H:%M",
    ],
)
def test_spellings_of_dates(read, spelling):
    times = pd.date_range("2031-01-14 23:00", periods=3, freq="h")
    assert read(stamped(*times.strftime(spelling))).labels == (
        "2031-01-14 23:00",
        "2031-01-15 00:00",
        "2031-01-15 01:00",
    )


def test_serial_days_and_unix_time(read):
    assert read(stamped(47862, 47862.04167)).labels == ("2031-01-14 00:00", "2031-01-14 01:00")
    assert read(stamped(1926115200, 1926117000)).labels[1] == "2031-01-14 00:30+00:00"


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M %z", "%m/%d/%Y %H:%M %Z"])
def test_both_changes_of_clock(read, zone, spelling):
    times = pd.date_range("2031-03-01", "2031-11-10", freq="h", tz=zone)
    series = read(stamped(*times.strftime(spelling)))
    assert set(series.hours) == {1.0}
    assert len(set(series.labels)) == len(times)


def test_periods_of_unequal_length(read):
    assert read("period,hours,scale¶night,8,.6¶day,16,1").hours.tolist() == [8, 16]
    assert read("start,end,scale¶0:00,0:30,.6¶0:30,2:00,1").hours.tolist() == [0.5, 1.5]
    assert read(stamped("2031-01-01", "2031-02-01", "2031-03-01")).hours.tolist() == [744, 672, 744]
    assert read("0.9¶0.8", hours=0.25).hours.tolist() == [0.25, 0.25]


def test_the_order_of_day_and_month_can_be_given_or_follow_from_the_steps(read):
    text = stamped("01/02/2031 23:00")
    assert read(text, day_first=False).labels == ("2031-01-02 23:00",)
    text = stamped("01/02/2031 22:00", "01/02/2031 23:00", "02/02/2031 00:00")
    assert read(text).labels[0] == "2031-02-01 22:00"


def test_areas_buses_and_generators(read, case9):
    case30 = pm.load_case("case30")
    now = read("Period,1,2,3¶1,80,50,40", case30).applied(case30, 0)
    assert np.bincount(now.bus[:, Bus.AREA].astype(int), now.bus[:, Bus.PD]) == pytest.approx(
        [0, 80, 50, 40]
    )
    series = read("load_scale,bus 5 (MW),qd 7 (MVAr),gen 2,pmax bus 3 (MW)¶0.5,180,4,0.02,100")
    now = series.applied(case9, 0)
    assert now.bus[[4, 6, 8]][:, [Bus.PD, Bus.QD]].tolist() == [[180, 60], [50, 4], [62.5, 25]]
    assert now.gen[:, [Gen.PMIN, Gen.PMAX]].tolist() == [[10, 250], [6, 6], [10, 100]]
    assert case9.bus[4, Bus.PD] == 90


def test_several_tables_and_names(case9):
    named = case9.copy()
    named.fields["gen_name"] = ["coal", "309_WIND_1", "gas"]
    tables = [pd.DataFrame({"load_scale": [1, 0.5]}), pd.DataFrame({"309_WIND_1": [40, 70]})]
    series = read_time_series(tables, named)
    assert series.applied(named, 1).gen[1, Gen.PMAX] == 70
    assert series.meaning == "all the load as factors; the availability of 1 generator in MW"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (stamped("0:00", "1:00", "3:00", "4:00"), "row 4: there is a gap"),
        (stamped(*(f"2031-01-14 0{h}:00" for h in (0, 1, 3, 4))), "row 4: there is a gap"),
        (stamped(*(f"14/01/2031 0{h}:00" for h in (1, 2, 2, 3))), "row 4: .* repeated from row 3"),
        (stamped("0:00", "2:00", "1:00", "3:00", "4:00", "5:00"), "row 3: .* out of order"),
        (stamped("01/02/2031 00:00", "01/02/2031 01:00"), "row 2: .* could be swapped"),
        (stamped("2031-02-28", "2031-02-29"), "row 3: '2031-02-29' is not a date"),
        (stamped("2031-01-14 00:00Z", "2031-01-14 01:00"), "row 3: .* time zone"),
        ("period,scale¶1,.9¶3,.9", "row 3: there is a gap"),
        ("hour,scale¶1,.9¶2,¶3,.9", "row 3: scale is empty"),
        ("scale¶.9¶.8¶¶.9", "row 4: this empty row is a gap"),
        ("scale¶.9¶n/a", "row 3: scale is 'n/a'"),
        ("scale¶.9¶-.1", "row 3: .* below 0"),
        ("hour,5,77¶1,90,90", "row 1: .* bus 77"),
        ("hour,5,bus 5¶1,90,90", "row 1: .* the same thing"),
        ("hour,gen 4¶1,0.5", "row 1: .* 0 generators"),
        ("hour,wind¶1,0.5", "row 1: .* not understood"),
        ("hour,load¶1,30¶2,40", "row 1: the unit of 'load' is not clear"),
        ("time,scale¶0,.9¶100,.9¶200,.9", "row 1: .* write 02:00, or head it time"),
        ("year,scale¶1,.9¶2,.9", "row 1: .* no years such as"),
        ("month,scale¶1,.9¶2,.9¶4,.9", "row 4: there is a gap"),
        ("month,scale¶1,.9¶2,.9¶2,.9¶3,.9", "row 4: .* repeated from row 3"),
        (numbered({"2031-01-14": 46}), "row 1: .* no change of clock"),
        ("hour,load (kWh)¶1,300", "row 1: .* mean MW"),
        ("hour,gen 3 status¶1,0.5", "row 2: .* not 1 .in service. or 0"),
        ("hour,branch 10 status¶1,0", "row 1: .* rows are 1 to 9"),
        ("hour,bus 5 status¶1,0", "row 1: .* write gen 3 status"),
        ('hour,scale,note¶1,.9,"cold¶2,.9,¶3,.9,', "row 2: a quotation mark is left open"),
        ("hour,scale", "row 1: there are no periods"),
        ("", "empty"),
    ],
)
def test_errors_give_the_row(read, text, message):
    with pytest.raises(pm.CaseError, match=message):
        read(text)


def test_a_huge_file_is_refused_unread(tmp_path, case9):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sheets.MAX_BYTES + 1)
    with pytest.raises(pm.CaseError, match="64 MiB"):
        read_time_series(path, case9)


@pytest.mark.parametrize("blanks", [1, 2])
@pytest.mark.parametrize("heading", ["load_scale¶", ""])
def test_a_bus_without_a_name_claims_no_column(read, case9, blanks, heading):
    case = case9.copy()
    case.fields["bus_name"] = [*"abcdefghi"[blanks:], *[""] * blanks]
    assert loads(read(f"{heading}0.8¶1.1", case), case) == pytest.approx([252, 346.5])


@pytest.mark.parametrize(
    "text",
    [
        "time,load¶2031-01-14 00:00,¶2031-01-14 01:00,0.8¶2031-01-14 02:00,0.9",
        "time,load¶00:00,NaN¶01:00,NaN¶02:00,0.9",
        "time,load¶00:00,missing¶01:00,0.8¶02:00,0.9",
        "date,time,5,7¶14/1/2031,00:00,,¶14/1/2031,01:00,80,90",
        "A title¶00:00,¶01:00,0.8¶02:00,0.9",
        "load¶#N/A¶0.8¶0.9",
        "¶nan¶0.8¶0.9",
    ],
)
def test_a_first_period_without_values_is_not_taken_for_the_header(read, text):
    with pytest.raises(pm.CaseError, match=r"row 2: .*(gap|not a number)"):
        read(text)


@pytest.mark.parametrize(
    ("heading", "cells", "hours"),
    [
        ("time (min)", (0, 15, 30), [0.25] * 3),
        ("t (s)", (0, 900, 1800), [0.25] * 3),
        ("Time (minutes)", (20, 40, 60), [1 / 3] * 3),
        ("time (hours)", (2, 4, 6), [2] * 3),
        ("minutes", (0, 15, 30), [0.25] * 3),
        ("minutes", (15, 30, 45), [0.25] * 3),
        ("minutes", (15, 30, 30), [0.25, 0.5, 0.5]),
        ("hours", (2, 4, 6), [2, 4, 6]),
        ("duration (s)", (900, 1800, 2700), [0.25, 0.5, 0.75]),
        ("time", (2031011422, 2031011423, 2031011500), [1] * 3),
        ("time", (203101142330, 203101142345, 203101150000), [0.25] * 3),
    ],
)
def test_times_that_are_plain_numbers_keep_their_unit(read, heading, cells, hours):
    series = read(f"{heading},load¶" + "".join(f"{cell},0.9¶" for cell in cells))
    assert series.hours == pytest.approx(hours)


@pytest.mark.parametrize("kind", ["gen 3,gen 2", "bus 5,bus 7"])
def test_factors_among_columns_of_megawatts_get_a_warning(read, kind):
    with pytest.warns(pm.CaseWarning, match=f"{kind[:5]} could be factors"):
        read(f"{kind}¶0.9,100¶0.5,110")


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("year,month,load¶2032,1,1¶2032,2,1", [31, 29]),
        ("month,load¶Nov,1¶Dec,1¶Jan,1", [30, 31, 31]),
        ("month,load¶6,1", [30]),
        ("month,period,load¶6,1,1", [1 / 24]),
        ("month,load¶1,1¶7,1¶1,1¶7,1", [181, 184, 181, 184]),
        ("year,load¶2031,1¶2032,1", [365, 366]),
        ("date,load¶2031,1¶2032,1", [365, 366]),
        ("period,load¶2031-07,1¶2031-08,1¶2031-09,1", [31, 31, 30]),
        ("month,load¶Feb 2031,1¶Mar 2031,1", [28, 31]),
        (stamped("2031-06-30", "2031-07-31", "2031-08-31"), [30, 31, 31]),
        (stamped("2031-01-01", "2031-04-01", "2031-07-01"), [90, 91, 92]),
        ("month,hours,load¶1,24,1¶2,48,1", [1, 2]),
    ],
)
def test_periods_of_the_calendar(read, text, days):
    assert (read(text).hours / 24).tolist() == days


@pytest.mark.parametrize(
    ("days", "heading", "hours", "last"),
    [
        ({"2031-03-30": 46}, "period", 0.5, "2031-03-30 23:30"),
        ({"2031-10-25": 96, "2031-10-26": 100}, "period", 0.25, "2031-10-26 23:45"),
        ({"2031-03-09": 23, "2031-03-10": 24}, "period", 1, "2031-03-10 23:00"),
        ({"2031-11-02": 25, "2031-11-03": 24}, "hour", 1, "2031-11-03 23:00"),
    ],
)
def test_periods_numbered_through_a_change_of_clock(read, days, heading, hours, last):
    series = read(numbered(days, heading))
    assert (set(series.hours), series.labels[-1]) == ({hours}, last)
    assert len(set(series.labels)) == sum(days.values())


@pytest.mark.parametrize("epoch", ["WINDOWS_EPOCH", "MAC_EPOCH"])
def test_a_workbook_is_read_as_it_is_shown(tmp_path, case9, epoch):
    book = openpyxl.Workbook()
    book.epoch = getattr(openpyxl.utils.datetime, epoch)
    book.active.append(["date", "time", "gen 1 (%)", "gen 2", "gen 3 (%)"])
    for hour in (23, 24):
        book.active.append([date(2031, 1, 14), hour / 24, 0.2, 30, 40])
        for cell, style in zip(book.active[hour - 21][1:], ["h:mm", "0%", '0"%"'], strict=False):
            cell.number_format = style
    book.save(tmp_path / "day.xlsx")
    series = read_time_series(tmp_path / "day.xlsx", case9)
    assert series.labels == ("2031-01-14 23:00", "2031-01-15 00:00")
    assert series.applied(case9, 1).gen[:, Gen.PMAX] == pytest.approx([50, 90, 108])


@pytest.mark.parametrize("unit", ["ns", "m"])
@pytest.mark.parametrize("kind", [np.array, list, pd.Series])
def test_durations_keep_their_unit(case9, unit, kind):
    marks = kind(np.array([0, 20, 40], "m8[m]").astype(f"m8[{unit}]"))
    assert read_time_series({"time": marks, "load": FACTORS}, case9).hours * 3 == pytest.approx(1)


def test_a_bare_list_is_of_factors_unless_it_is_far_too_large(case9):
    feeder = pm.load_case("case33bw")  # with 3.715 MW
    assert loads(read_time_series([2, 4], feeder), feeder) == pytest.approx([7.43, 14.86])
    assert loads(read_time_series([250, 300], case9), case9) == pytest.approx([250, 300])


def test_statuses(read, case9):
    named = case9.copy()
    named.fields["gen_name"] = ["coal", "wind", "gas"]
    series = read("time,Gas (on/off),branch_2_status¶00:00,on,1¶01:00,OFF,false", named)
    now = series.applied(named, 1)
    assert (now.gen[:, Gen.STATUS].tolist(), now.branch[1, pm.Branch.STATUS]) == ([1, 1, 0], 0)
    assert series.meaning == "the status of 1 generator; the status of 1 branch"


def test_named_periods_may_follow_a_header_of_two_levels(read):
    assert read(",bus¶period,5¶night,60.5¶peak,90.5").labels == ("night", "peak")
