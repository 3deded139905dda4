"""Samples of a truck on a working day, integrated here without the simulator."""

import numpy as np
from scipy.signal import lfilter

from truckagent.estimation import Samples, SensorModel
from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import Engine

MASS_KG, RATIO = 20_000.0, 33.0
CALIBRATED = SensorModel(
    calibrated=True,
    accel_sign=1,
    sees_gravity="yes",
    gain=1.0,
    gain_sd=0.005,
    weighed_kg=(MASS_KG,),
    timing_sd_s=0.02,
    force_noise_n=60.0,
    force_drift_n=50.0,
    unmodelled_sd=0.0025,
    remedy="calibrate again",
    doubts=(Cause.COLD,),
)


def workday(
    seed=0,
    duration_s=16.0,
    *,
    cycle_s=3.25,
    compressor=lambda time_s: 0.0,
    fan=lambda time_s: 0.0,
    told=False,
    tank=(0.0, 0.3),
    wear=0.0,
    slip=0.0,
    behind_the_gearbox=False,
    shake_mps2=0.0,
    hop_mps=0.0,
    cold_sd=0.0,
):
    """`compressor` and `fan` give their engagement, `tank` a share of the mass and its hertz.

    `behind_the_gearbox` leaves all braking to a retarder there, whose lever is as calibrated.
    """
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(100 * duration_s)) / 100
    count, ratio = len(time_s), RATIO * (1 + wear)
    wanted = lfilter([0.05], [1, -0.95], np.where(time_s % cycle_s < 0.36 * cycle_s, 0.9, -0.4))
    driven_n = MASS_KG * wanted + 1500
    (share, hertz), speed_mps, swing_m, swing_mps = tank, 4.0, 0.0, 0.0
    accel, speed = np.empty(count), np.empty(count)
    for row, now_s in enumerate(time_s):
        load_nm = 45 * compressor(now_s) + 180 * fan(now_s) * (speed_mps * ratio / 188.5) ** 2
        lost_n = load_nm * ratio * (0.92 if driven_n[row] > 0 else 1.09)
        spring_mps2 = (2 * np.pi * hertz) ** 2 * swing_m + 0.2 * np.pi * hertz * swing_mps
        pushed_mps2 = (driven_n[row] - lost_n - 1500) / MASS_KG
        accel[row] = (pushed_mps2 + share * spring_mps2) / (1 - share)
        swing_mps -= (spring_mps2 + accel[row]) / 100
        swing_m += swing_mps / 100
        speed[row] = speed_mps + accel[row] / 200
        speed_mps += accel[row] / 100

    def noise(sd, pole=0.0, hertz=0.0):
        poles = [1, -2 * pole * np.cos(2 * np.pi * hertz / 100), pole**2]
        drawn = lfilter([1], poles, rng.standard_normal(count + 500))[500:]
        return sd * drawn / drawn.std()

    engine = np.full((count, len(Engine)), np.nan)
    slipped = 1 + slip * driven_n / MASS_KG
    engine[:, Engine.SPEED_RADPS] = speed * ratio * slipped
    engine[:, Engine.RATIO_RAD_PER_M] = ratio * slipped
    engine[:, Engine.CALIBRATED_RAD_PER_M] = RATIO
    retarder_n = np.minimum(driven_n, 0) * behind_the_gearbox
    engine[:, Engine.GEARED_N] = geared_n = (driven_n - retarder_n) * slipped
    engine[:, Engine.DRIVEN_N] = force_n = geared_n + retarder_n / (1 + wear)
    engine[:, Engine.TOLD_LOSS_NM] = 0.0
    if told:  # once a second, as FD1 and AIR1 come
        engine[:, Engine.FAN] = [fan(second) for second in np.floor(time_s)]
        engine[:, Engine.COMPRESSOR] = [compressor(second) for second in np.floor(time_s)]
    nothing = np.empty((count, 0))
    return Samples(
        time_s,
        force_n + noise(100),
        accel + 0.1 + noise(0.06) + noise(shake_mps2, 0.97, 2.0),
        speed + noise(0.01) + noise(hop_mps, 0.9, 3.0),
        np.zeros(count, np.uint8),
        cold_sd * force_n[:, None],
        nothing,
        nothing,
        engine=engine,
    )
