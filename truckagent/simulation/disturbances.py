"""How a day unfolds during one drive. Each part draws from a generator of its own."""

import math
import random

from truckagent.simulation.day import Day, Gravel, Slosh
from truckagent.simulation.parameters import RPM, STEP_S

FAN_ENGAGES_S = 2.0
FAN_RATED_RAD_S = 1800 * RPM
COMPRESSOR_ENGAGES_S = 0.2
CUT_IN_KPA, CUT_OUT_KPA = 850.0, 1050.0
WARMING_S = 900.0


class Resonance:
    """Noise of unit variance that rings near one frequency."""

    def __init__(self, frequency_hz: float, damping_ratio: float, rng: random.Random) -> None:
        angle = math.tau * frequency_hz * STEP_S
        radius = math.exp(-damping_ratio * angle)
        self._first, self._second = first, second = 2 * radius * math.cos(angle), -(radius**2)
        self._drive = math.sqrt((1 + second) * ((1 - second) ** 2 - first**2) / (1 - second))
        self._rng = rng
        self._value = self._last = 0.0

    def step(self) -> float:
        value = self._first * self._value + self._second * self._last
        self._last, self._value = self._value, value + self._drive * self._rng.gauss()
        return self._value


class Wander:
    """Noise of unit variance that forgets itself over a span of time or of road."""

    def __init__(self, span: float, rng: random.Random) -> None:
        self._span, self._rng = span, rng
        self.value = rng.gauss()

    def step(self, advance: float) -> float:
        kept = math.exp(-advance / self._span)
        self.value = kept * self.value + math.sqrt(1 - kept * kept) * self._rng.gauss()
        return self.value


class OnOff:
    """Something that is on and off in turn, each spell within half of its usual length."""

    def __init__(self, on_s: float, off_s: float, ramp_s: float, rng: random.Random) -> None:
        self._usual_s, self._rate, self._rng = (off_s, on_s), STEP_S / ramp_s, rng
        self.on = rng.random() < on_s / (on_s + off_s)
        self._spell_s = self._usual_s[self.on] * rng.uniform(0.5, 1.5)
        self._left_s = self._spell_s * rng.random()
        self.level = float(self.on)

    @property
    def progress(self) -> float:
        return 1 - self._left_s / self._spell_s

    def step(self) -> None:
        self._left_s -= STEP_S
        if self._left_s <= 0:
            self.on = not self.on
            self._left_s = self._spell_s = self._usual_s[self.on] * self._rng.uniform(0.5, 1.5)
        self.level = min(1.0, max(0.0, self.level + (self._rate if self.on else -self._rate)))


class FanAndCompressor:
    """The fan and the air compressor, which the engine's own torque signals leave out."""

    def __init__(self, day: Day, seed: int, size: float = 1.0) -> None:
        self._day, self._size = day, size
        self.fan = OnOff(30, 60, FAN_ENGAGES_S, random.Random(f"fan {seed}"))
        self.compressor = OnOff(25, 60, COMPRESSOR_ENGAGES_S, random.Random(f"air {seed}"))
        for duty, size_nm in ((self.fan, day.fan_nm), (self.compressor, day.compressor_nm)):
            if not size_nm:
                duty.on, duty.level = False, 0.0

    def step(self) -> None:
        if self._day.fan_nm:
            self.fan.step()
        if self._day.compressor_nm:
            self.compressor.step()

    def load_nm(self, engine_rad_s: float) -> float:
        fan_nm = self._day.fan_nm * self.fan.level * (engine_rad_s / FAN_RATED_RAD_S) ** 2
        return self._size * (fan_nm + self._day.compressor_nm * self.compressor.level)

    @property
    def fan_speed_share(self) -> float:
        """Of its speed when fully engaged. A fan's torque goes with its speed squared."""
        return math.sqrt(self.fan.level)

    @property
    def air_kpa(self) -> float:
        filled = self.compressor.progress if self.compressor.on else 1 - self.compressor.progress
        return CUT_IN_KPA + (CUT_OUT_KPA - CUT_IN_KPA) * filled


class Wind:
    """Against the truck: a steady part, and gusts."""

    def __init__(self, gust_mps: float, seed: int) -> None:
        rng = random.Random(f"wind {seed}")
        self._gust_mps, self._steady_mps = gust_mps, gust_mps * rng.uniform(-1, 1)
        self._gusts = Wander(rng.uniform(2, 8), rng)

    def step(self) -> float:
        return self._steady_mps + self._gust_mps * self._gusts.step(STEP_S)


class Oil:
    """One drive in three starts warm. Coldness runs from 0, warm, to 1."""

    def __init__(self, day: Day, seed: int) -> None:
        rng = random.Random(f"oil {seed}")
        cold = day.cold_loss and rng.random() < 2 / 3
        self.coldness = rng.uniform(0.4, 1.0) if cold else 0.0

    def step(self) -> None:
        self.coldness *= 1 - STEP_S / WARMING_S

    @property
    def oil_c(self) -> float:
        return 100 - 95 * self.coldness

    @property
    def coolant_c(self) -> float:
        return 86 - 81 * math.pow(self.coldness, 1.5)  # it warms before the oil does


class Surface:
    """Gravel under the wheels."""

    RELAXATION_S = 0.06  # a tyre takes this long to build up its slip
    MAX_SLIP = 0.3
    HOP_DAMPING = 0.2

    def __init__(self, gravel: Gravel, seed: int) -> None:
        self._gravel = gravel
        rng = random.Random(f"gravel {seed}")
        self._softness = Wander(gravel.rolling_length_m, rng)
        self._front = Resonance(gravel.hop_hz, self.HOP_DAMPING, rng)
        self._rear = Resonance(gravel.hop_hz, self.HOP_DAMPING, rng)
        self._slip = 0.0
        self.extra_rolling = 0.0
        self.front_mps = self.rear_mps = 0.0  # each axle's speed over the truck's

    def step(self, speed_mps: float, traction: float) -> None:
        """`traction` is the drive wheels' force over their load."""
        gravel = self._gravel
        self.extra_rolling = gravel.rolling_spread * self._softness.step(abs(speed_mps) * STEP_S)
        wanted = min(self.MAX_SLIP, max(-self.MAX_SLIP, traction / gravel.grip))
        self._slip += (wanted - self._slip) * STEP_S / self.RELAXATION_S
        hop_mps = gravel.hop_mps * roughness(speed_mps)
        self.front_mps = hop_mps * self._front.step()
        self.rear_mps = hop_mps * self._rear.step() + self._slip * abs(speed_mps)


def roughness(speed_mps: float) -> float:
    """How hard a rough road shakes: 1 at 5 m/s, and little more once the tyres skim it."""
    return min(1.3, math.sqrt(abs(speed_mps) / 5))


class Liquid:
    """The part of a tank's load that swings, as a mass on a spring."""

    def __init__(self, tank: Slosh) -> None:
        self.share = tank.share
        self._rad_s = math.tau * tank.frequency_hz
        self._damping_per_s = 2 * tank.damping_ratio * self._rad_s
        self._ahead_m = self._ahead_mps = 0.0

    def settle(self, gravity_mps2: float) -> None:
        self._ahead_m, self._ahead_mps = -gravity_mps2 / self._rad_s**2, 0.0

    def step(self, felt_mps2: float) -> float:
        """From the truck's acceleration plus gravity, the forward push of each swinging kg."""
        push_mps2 = self._rad_s**2 * self._ahead_m + self._damping_per_s * self._ahead_mps
        self._ahead_mps -= (push_mps2 + felt_mps2) * STEP_S
        self._ahead_m += self._ahead_mps * STEP_S
        return self._rad_s**2 * self._ahead_m + self._damping_per_s * self._ahead_mps
