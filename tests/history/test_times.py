import pandas as pd
import pytest

from edge_agent.errors import InputError
from tests.support.scada_files import assert_reads_as, farm, readings, text_of

TRUTH = readings(150)
EPOCH_S = TRUTH["time"].astype("int64") // 10**6
NAIVE = "%Y-%m-%d %H:%M"


def in_zone(frame, zone):
    return frame.assign(time=frame["time"].dt.tz_convert(zone))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M Uhr",
        "%d/%m/%Y %H:%M:%S",
        "%d/%m/%Y %Hh%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M:%S",
        "%d %m %Y %H:%M",
        "%b %d %Y %I:%M:%S%p",
        "%a %d %B %Y %H:%M GMT",
        "%Y年%m月%d日 %H:%M",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%SZ",
        "%Y-%m-%d %H.%M.%S",
        "%Y-%m-%dT%H:%M:%S.0000000Z",
        "%Y-%m-%d %H:%M:%S UTC",
    ],
)
def test_written_stamps(read_text, form):
    assert_reads_as(read_text(text_of(TRUTH, form)), TRUTH)


@pytest.mark.parametrize(
    "numbers",
    [EPOCH_S, EPOCH_S * 1000, EPOCH_S * 10**9, EPOCH_S * 1.0, (EPOCH_S / 86400 + 25569).round(4)],
)
def test_epoch_numbers_and_spreadsheet_days(read_text, numbers):
    assert_reads_as(read_text(TRUTH.assign(time=numbers)), TRUTH)


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M %z", "%d.%m.%Y %H:%M %Z"])
def test_offsets_win_over_the_site_zone(read_text, form):
    truth = readings(150, "2014-10-25 12:00")
    text = text_of(in_zone(truth, "Europe/Paris"), form)
    assert_reads_as(read_text(text, timezone="Asia/Shanghai"), truth)


@pytest.mark.parametrize("clock", [TRUTH["time"].dt.strftime("%H:%M"), EPOCH_S % 86400 / 86400])
def test_date_and_time_in_two_columns(read_text, clock):
    frame = TRUTH.drop(columns="time").assign(
        Datum=TRUTH["time"].dt.strftime("%d.%m.%Y"), Zeit=clock
    )
    assert_reads_as(read_text(frame), TRUTH)


@pytest.mark.parametrize("start", ["2014-03-29 20:00", "2014-10-25 20:00"])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "by the wall clock", "tagged"])
def test_local_time_across_daylight_saving(read_text, start, order):
    truth = farm("A", "B", start=start)
    local = truth.assign(time=in_zone(truth, "Europe/Paris")["time"].dt.tz_localize(None))
    frame = {
        "oldest first": local,
        "newest first": local[::-1],
        "by the wall clock": local.sort_values("time", kind="stable"),
        "tagged": local.melt(["time", "turbine"], var_name="tag"),
    }[order]
    assert_reads_as(read_text(text_of(frame, NAIVE), timezone="Europe/Paris"), truth)


def test_a_repeated_hour_in_shuffled_rows_is_dropped_not_guessed(read_text):
    truth = readings(start="2014-10-25 20:00")
    text = text_of(in_zone(truth, "Europe/Paris").sample(frac=1, random_state=0), NAIVE)
    history = read_text(text, timezone="Europe/Paris")
    assert_reads_as(history, truth.drop(range(24, 36)))
    assert list(history.quality.dropped.values()) == [12]


@pytest.mark.parametrize(
    ("above", "heading"),
    [
        ("# Time zone: Europe/Paris\n", "time"),
        ("Zeitzone,UTC+01:00\n", "time"),
        ("All times are in CET.\n", "time"),
        ("", "Time (UTC+1)"),
    ],
)
def test_a_file_may_state_its_zone(read_text, above, heading):
    frame = in_zone(TRUTH, "Europe/Paris").rename(columns={"time": heading})
    assert_reads_as(read_text(above + text_of(frame, NAIVE)), TRUTH)


@pytest.mark.parametrize(
    ("above", "heading"), [("# Time zone: (UTC+01:00) Amsterdam\n", "time"), ("", "Local time")]
)
def test_local_time_in_an_unknown_zone_stops(read_text, above, heading):
    text = above + text_of(in_zone(TRUTH, "Europe/Paris").rename(columns={"time": heading}), NAIVE)
    with pytest.raises(InputError, match="timezone: Europe/Paris"):
        read_text(text)
    assert_reads_as(read_text(text, timezone="Europe/Paris"), TRUTH)


def test_of_a_local_and_a_utc_column_the_utc_one_is_read(read_text):
    frame = in_zone(TRUTH, "Asia/Tokyo").rename(columns={"time": "Timestamp"})
    assert_reads_as(read_text(text_of(frame.assign(**{"Time (UTC)": TRUTH["time"]}), NAIVE)), TRUTH)


def test_day_and_month_that_could_be_swapped_stop_until_settled(read_text):
    truth = readings(300, "2015-02-01")
    text = text_of(truth, "%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"(?s)01 February 2015 or 02 January.*order: day_first"):
        read_text(text)
    assert_reads_as(read_text(text, date_order="day_first"), truth)
    assert_reads_as(read_text(text.replace("time", "Time (DD/MM/YYYY hh:mm)")), truth)
    assert_reads_as(read_text(text.replace("/", ".")), truth)


def test_a_short_year_in_front_is_not_taken_for_the_day(read_text):
    text = text_of(TRUTH, "%y/%m/%d %H:%M")
    with pytest.raises(InputError, match="date_order: year_first"):
        read_text(text)
    assert_reads_as(read_text(text, date_order="year_first"), TRUTH)


def test_dates_against_the_stated_order_stop(read_text):
    with pytest.raises(InputError, match="'28/12/2014' is not a date with the month first"):
        read_text(text_of(TRUTH, "%d/%m/%Y %H:%M"), date_order="month_first")


def test_dates_that_a_spreadsheet_half_converted_stop(read_text):
    frame = readings(20, "2015-02-01", "1D")
    swapped, left = (frame["time"].dt.strftime(form) for form in ("%Y-%d-%m", "%d/%m/%Y"))
    with pytest.raises(InputError, match="swapped day and month"):
        read_text(frame.assign(time=swapped.where(frame["time"].dt.day <= 12, left)))


def test_stamps_at_the_end_of_the_period(read_text):
    late = TRUTH.assign(time=TRUTH["time"] + pd.Timedelta("10min"))
    text = text_of(late, NAIVE).replace("2014-12-29 00:00", "2014-12-28 24:00")
    assert_reads_as(read_text(text, stamps="end"), TRUTH)
    assert_reads_as(read_text(text.replace("time", "Period end")), TRUTH)
    assert_reads_as(read_text("# Stamps mark the end of each period\n" + text), TRUTH)
    both = TRUTH.rename(columns={"time": "Start time"}).assign(**{"End time": late["time"]})
    assert_reads_as(read_text(both), TRUTH)


@pytest.mark.parametrize("period_s", [1, 7, 30, 60, 600])
def test_the_period_is_found_despite_gaps(read_text, period_s):
    assert read_text(readings(period=f"{period_s}s").drop([3, 9, 10, 30])).period_s == period_s


def test_a_row_counter_is_not_a_time(read_text):
    with pytest.raises(InputError, match="line 2: '0' in column 'time' is not a date"):
        read_text(TRUTH.assign(time=range(len(TRUTH))))
