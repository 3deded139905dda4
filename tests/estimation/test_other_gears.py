"""A calibration from one gear on a track, at work in all the others."""

from truckagent.config import Config
from truckagent.fitting import calibrate, read_drive
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import ON_DUTY, draw_day, draw_truck, record_drive

SEED, NAME = 402, "uncalibrated_gears"


def test_gears_that_were_not_calibrated_keep_a_doubt_that_driving_cannot_remove():
    parameters, day = draw_truck(SEED, cvw_gain=None), draw_day(SEED, ON_DUTY)

    def driven(mass_kg, drive, seed):
        return record_drive(parameters, mass_kg, drive, 120.0, seed=seed, day=day)

    weighed = [read_drive("track", driven(kg, "calibration", kg), kg) for kg in (15_000, 38_000)]
    calibration = calibrate(weighed).calibration
    shares = []
    for drive in ("calibration", "gears"):
        replay = replay_frames(driven(30_000, drive, 1), calibration, Config())
        reading = replay.loads[-1].reading
        shares.append(dict(zip(reading.names, reading.slopes, strict=True)).get(NAME, 0.0))
        assert replay.estimator.learned()[NAME].sd > 0.006
    assert shares[0] < 0.05
    assert shares[1] > 0.5
