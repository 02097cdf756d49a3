import pandas as pd
import pytest

from edge_agent.signals import REQUIRED, describe_signal
from tests.support.models import rule_model
from tests.support.recordings import START, detect, icing, recording, table


def shortfall_kwh(rows):
    """By row, against the same day without ice."""
    return (recording((len(rows) / 6, 1, -5))["power"] - rows["power"]) / 6


def test_the_loss_counts_from_the_onset_and_is_split_between_months(model, tmp_path):
    rows = icing()
    detect(model, tmp_path, rows)
    (event,) = table(tmp_path, "events").itertuples()
    months = table(tmp_path, "losses").set_index("month")
    by_month = shortfall_kwh(rows).groupby(rows["time"].dt.strftime("%Y-%m")).sum().to_dict()

    assert event.onset == "2021-01-31T22:00:00Z" < event.start
    assert event.energy_loss_kwh == pytest.approx(shortfall_kwh(rows).sum(), abs=0.1)
    assert months["energy_loss_kwh"].to_dict() == pytest.approx(by_month, abs=0.1)
    assert months["task19_a_loss_kwh"].to_dict() == pytest.approx(by_month, abs=0.1)
    assert months["task19_a_h"].tolist() == [2, 4]
    # Live, the rule needs three steps to be sure.
    assert months["task19_live_a_h"][:1].item() == pytest.approx(2 - 2 / 6, abs=0.001)
    assert months["produced_kwh"].sum() == pytest.approx(rows["power"].sum() / 6, abs=0.2)


def test_a_standstill_is_a_loss_only_under_an_alarm(model, tmp_path):
    rows = recording((1, 1, -5), (3, 0, -5), (3, 1, -5), (2, 0.5, -5), (4, 0, -5), (3, 1, -5))
    detect(model, tmp_path, rows)
    lost_kwh, hours = shortfall_kwh(rows), rows.index / 6
    event = table(tmp_path, "events").iloc[-1]
    assert event.running_loss_kwh == pytest.approx(
        lost_kwh[(hours >= 7) & (hours < 9)].sum(), abs=1
    )
    assert event.standstill_loss_kwh == pytest.approx(lost_kwh[hours >= 9].sum(), abs=1)
    months = table(tmp_path, "losses")
    assert months["standstill_loss_kwh"].sum() == pytest.approx(event.standstill_loss_kwh, abs=0.2)
    assert months["task19_b_h"].sum() == 7
    assert 6 < months["task19_live_b_h"].sum() < 7


def test_curtailment_under_an_alarm_is_no_loss_to_ice(tmp_path):
    signals = tuple(map(describe_signal, (*REQUIRED, "power_setpoint")))
    rows = recording((3, 1, -5), (2, 0.5, -5), (4, 0.2, -5))
    curtailed = rows.index >= 30
    rows["power_setpoint"] = rows["power"].where(curtailed, 2000)
    detect(rule_model(tmp_path / "model.onnx", signals=signals), tmp_path, rows)
    (event,) = table(tmp_path, "events").itertuples()
    assert event.energy_loss_kwh == pytest.approx(shortfall_kwh(rows)[~curtailed].sum(), abs=0.1)


def test_scatter_about_the_curve_adds_no_loss(model, tmp_path):
    rows = recording((3, 1, -5), (2, 0.5, -5), *[(1 / 6, 1.1, -5), (1 / 6, 0.9, -5)] * 2)
    detect(model, tmp_path, rows)
    (event,) = table(tmp_path, "events").itertuples()
    assert event.energy_loss_kwh == pytest.approx(shortfall_kwh(rows).sum(), abs=0.1)


def test_the_onset_is_not_sought_beyond_an_outage(model, tmp_path):
    rows = recording((3, 1, -5), (1 / 3, 0.85, -5), (1, 1, -5), (3, 0.5, -5))
    detect(model, tmp_path, rows.drop(index=range(20, 26)))
    assert table(tmp_path, "events")["onset"].tolist() == ["2021-01-31T16:20:00Z"]


def test_an_alarm_outlasts_a_month_without_data_and_loses_nothing_in_it(model, tmp_path):
    before = recording((3, 1, -5), (2, 0.5, -5))
    after = recording((3, 1, -5), start=START + pd.Timedelta(days=29))
    detect(model, tmp_path, before, after)
    (event,) = table(tmp_path, "events").itertuples()
    assert event.end.startswith("2021-03-01")
    assert event.energy_loss_kwh == pytest.approx(shortfall_kwh(before).sum(), abs=0.1)
    assert table(tmp_path, "losses")["month"].tolist() == ["2021-01", "2021-03"]
