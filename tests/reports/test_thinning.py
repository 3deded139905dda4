import numpy as np
import pytest

from truckagent.reports.thinning import MOST_POINTS, Curve, Rows, Stretches


def test_hours_of_a_signal_keep_their_spikes_and_gaps_in_few_points():
    time_s = 1.7e9 + np.arange(720_000) / 100
    values = np.random.default_rng(0).uniform(-1, 1, len(time_s))
    values[[1234, 500_001]] = 9, -7
    values[300_000:330_000] = np.nan
    curve = Curve()
    for start in range(0, len(time_s), 1000):
        curve.add(time_s[start : start + 1000], values[start : start + 1000])
        assert len(curve.values) <= MOST_POINTS
    kept_s, kept = curve.line(1.7e9)
    assert kept_s[[np.nanargmax(kept), np.nanargmin(kept)]] == pytest.approx([12.34, 5000.01])
    (gap,) = np.flatnonzero(np.isnan(kept))
    assert kept_s[[gap - 1, gap + 1]] == pytest.approx([3000, 3300], abs=15)


def test_rows_stay_evenly_spread_and_end_with_the_last():
    rows = Rows(1)
    for part in np.array_split(np.arange(20_003.0), 777):
        rows.add(part[:, None])
    assert rows.columns[0].tolist() == [*range(0, 20_003, 8), 20_002]


def test_stretches_are_counted_exactly_however_they_are_split_or_joined():
    stretches = Stretches()
    for number in range(1000):
        stretches.add(10.0 * number, 1.0)
        stretches.add(10.0 * number + 1, 4.0 if number == 17 else 0.5)
    assert (stretches.count, stretches.total_s, stretches.longest) == (1000, 1503.5, (170, 5))
    assert len(stretches.spans) == 200
    assert (stretches.spans[0][0], stretches.spans[-1][1]) == (0, 9991.5)
