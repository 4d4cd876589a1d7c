import numpy as np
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
