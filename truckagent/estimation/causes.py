"""What an interval is made of, and what would shrink each part."""

from enum import Enum


class Cause(Enum):
    """Saved states list these in order, so new ones go last."""

    NOISE = ("sensor noise", "more excitation is needed: speed up and slow down firmly")
    VIBRATION = ("the road's vibration", "drive on, or weigh on a smoother surface")
    DRIFT = ("changing wind and rolling resistance", "more and shorter swings of speed")
    SWITCHING = (
        "a fan, compressor or power take-off switching",
        "more and shorter swings of speed",
    )
    GRADE = ("the grade, which no accelerometer shows", "shorter swings of speed, on a level road")
    TANK = ("a load that may swing, as in a tank", "a longer drive with slow swings of speed")
    ROUNDING = ("the coarse steps of the broadcast torque", "drive at more different pedal levels")
    ACCELEROMETER = ("the accelerometer's scale", "more swings of speed, to check it by the wheels")
    NO_SPEED = ("the accelerometer's scale", "add the speed, so that it can be checked")
    CALIBRATION = ("the doubt in the force", "")  # `SensorModel.remedy` says what to do
    GEARS = ("gears that were not calibrated", "drive this load in the calibrated gear too")
    COLD = ("cold oil", "weigh again when the driveline is warm")
    GROUND = ("soft and firm patches of road", "more swings at a low speed, or a firmer surface")
    BENDS = ("the drag in bends", "more swings of speed on a straight road")
    SCALE = (
        "the engine's reference torque, which the bus does not tell",
        "enter a weighbridge ticket, set vehicle.reference_torque_nm, "
        "or drive it empty three times with vehicle.tare_kg set",
    )

    def __init__(self, what: str, remedy: str) -> None:
        self.what, self.remedy = what, remedy

    @property
    def is_lasting(self) -> bool:
        """Whether more of the same driving leaves it as it is."""
        return self in (Cause.NO_SPEED, Cause.CALIBRATION, Cause.GEARS, Cause.COLD, Cause.SCALE)
