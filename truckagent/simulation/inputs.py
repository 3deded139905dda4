"""What a driver or a test may change between two steps."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Controls:
    """The driver's controls."""

    gear: int  # setting another starts a shift; 0 is neutral and -1 reverse
    pedal_pct: float = 0.0
    lever_pct: float = 0.0
    brake_pct: float = 0.0
    clutch: bool = False  # pressed
    parking_brake: bool = False
    cruise: bool = False  # holds the speed at which it was switched on
    pto_nm: float = 0.0  # a power take-off's load on the engine
    drain_kg_per_s: float = 0.0  # load lost, as by a spreader; negative fills


@dataclass(slots=True)
class Faults:
    """Things going wrong. A message is named by its PGN, or by (PGN, source address)."""

    silenced: set[int | tuple[int, int]] = field(default_factory=set)
    not_available: set[int | tuple[int, int]] = field(default_factory=set)  # every byte FF
    errored: set[int | tuple[int, int]] = field(default_factory=set)  # every byte FE
    truncated: set[int | tuple[int, int]] = field(default_factory=set)  # one byte long
    frozen: set[int | tuple[int, int]] = field(default_factory=set)  # repeats its data

    # These change only what is reported.
    speed_offset_mps: dict[int, float] = field(default_factory=dict)  # by PGN
    accel_offset_mps2: float = 0.0
    abs_active: bool = False
    asr_engine_active: bool = False
    asr_brake_active: bool = False
    clutch_slip_pct: float = 0.0
    converter_unlocked: bool = False

    # These change what the truck does.
    push_n: float = 0.0  # an outside force, forward
    ignore_commands: bool = False
    stuck_torque_pct: float | None = None  # the engine aims for this whatever it is asked
    retarders_dead: bool = False
    external_brake_pct: float = 0.0  # foundation brakes with no pedal pressed; shows in EBC5

    # Other nodes. The truck sends their frames but does not obey them.
    rival_tsc1: int | None = None  # the address commanded: 0, 15 or 16
    rival_xbr: bool = False
    rival_pedal: bool = False
    claimed_address: int | None = None  # claimed, and defended, with a NAME that always wins

    # Signals that would mislead an estimate
    retarders_report_zero: bool = False  # while they brake
    converter_open: bool = False  # it slips and multiplies the torque; SPN 573 says so
