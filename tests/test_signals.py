"""The table of channel kinds."""

import numpy as np
import pytest

from eupnea import Channel, Gap, Kind, Monitor
from eupnea.signals import KINDS, has_airflow


@pytest.mark.parametrize("kind", Kind)
def test_every_kind_has_a_complete_row(kind):
    row = KINDS[kind]
    assert row.title
    assert row.advice
    assert bool(row.unit) == row.is_reading
    assert not row.is_reading or 0 <= row.valid_range[0] < row.valid_range[1]


@pytest.mark.parametrize("kind", Kind)
def test_a_bed_of_any_one_kind_notices_that_it_is_lost(kind):
    rate_hz = max(KINDS[kind].least_rate_hz, 1)
    monitor = Monitor([Channel(kind, rate_hz)])
    (alert,) = monitor.push([Gap(kind, round(8 * rate_hz))]).alerts
    assert (alert.kind, alert.priority) == (
        "sensor_lost",
        "low" if kind == "position" else "medium",
    )


def test_airflow_is_found_among_channels_and_among_kinds():
    assert has_airflow([Channel("spo2", 1), Channel("cannula", 25)])
    assert has_airflow({Kind.FLOW})
    assert not has_airflow([Channel("thorax", 25), Kind.ECG])


def test_a_gap_is_invalid_samples():
    assert np.isnan(Gap("flow", 3).samples).tolist() == [True] * 3
