"""What the bus says of which truck this is, as the `[identity]` section of a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from truckagent.files.tomlfile import Section
from truckagent.j1939.identifier import GLOBAL_ADDRESS

if TYPE_CHECKING:  # loading a calibration must not load the DBC reader
    from truckagent.j1939.signals import SignalBus

Positive = Annotated[float, Field(gt=0)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]

_TRAILER_ADDRESSES = range(168, 208)  # a trailer has a VIN of its own
# EC1's first two points are idle and high idle, which drift in real recordings.
_CURVE_POINTS = (3, 4, 5)
_CURVE_SPEED_SHARE = 0.03


class Gear(Section):
    number: int = Field(ge=1, le=125, description="SPN 523")
    gearbox_ratio: Positive | None = Field(default=None, description="SPN 526")
    rad_per_m: Positive = Field(description="engine over road speed")


class Identity(Section):
    """Each key is compared only if the bus tells it too. Delete one to switch its check off."""

    vin: str | None = Field(default=None, description="SPN 237")
    engine_component: str | None = Field(default=None, description="make*model*serial number")
    engine_name: str | None = Field(default=None, description="from its address claim, in hex")
    engine_curve: list[Pair] = Field(
        default=[], max_length=3, description="EC1's points 3 to 5: rpm, and torque in %"
    )
    axle_rad_per_m: Positive | None = Field(default=None, description="as measured")
    summing_retarders: list[Annotated[int, Field(ge=0, le=253)]] = Field(
        default=[], description="senders of ERC1 that only add up the other retarders"
    )
    gear: list[Gear] = Field(default=[])


def _fields(payload: bytes, count: int) -> str | None:
    """The first fields of a text message, unless they are blank or mere filler."""
    text = "".join(chr(byte) for byte in payload if 0x20 <= byte < 0x7F)
    told = "*".join(field.strip() for field in text.split("*")[:count])
    return told if len(set(told) - {"*", " "}) > 1 else None


def _vins(bus: SignalBus) -> list[str]:
    tracks = sorted(bus.tracks("vin"), key=lambda track: track.source)
    told = (_fields(one.payloads[-1], 1) for one in tracks if one.source not in _TRAILER_ADDRESSES)
    return [vin for vin in told if vin]


def told_identity(bus: SignalBus, engine: int) -> Identity:
    """The parts that are broadcast, and need no driving."""
    # The DBC has one signal of each of these messages, by which the whole is found.
    component, claim = bus.track("component_id", engine), bus.track("industry_group", engine)
    curve = [
        [bus.latest(f"engine_point{point}_{unit}", engine) for unit in ("rpm", "pct")]
        for point in _CURVE_POINTS
    ]
    return Identity(
        vin=next(iter(_vins(bus)), None),
        # The fourth field is the owner's unit number, which changes with the owner.
        engine_component=_fields(component.payloads[-1], 3) if component else None,
        engine_name=claim.payloads[-1][::-1].hex().upper() if claim else None,
        engine_curve=[[rpm, pct] for rpm, pct in curve if rpm and pct]
        if all(map(all, curve))
        else [],
    )


def unanswered(bus: SignalBus, engine: int, since_s: float) -> list[tuple[int, int]]:
    """What comes only on request and has not come since then: its PGN, and whom to ask."""
    asked = (("vin", GLOBAL_ADDRESS), ("component_id", engine), ("industry_group", engine))
    return [
        (bus.signals[name].pgn, address)
        for name, address in asked
        if not any(
            address in (track.source, GLOBAL_ADDRESS) and track.times_s[-1] >= since_s
            for track in bus.tracks(name)
        )
    ]


def _is_other_curve(told: list[list[float]], known: list[list[float]]) -> bool:
    """Derating and multi-torque ratings change the torques in service, so only speeds count."""
    return any(
        abs(rpm - known_rpm) > _CURVE_SPEED_SHARE * known_rpm
        for (rpm, _), (known_rpm, _) in zip(told, known, strict=False)
    )


def _curve_text(curve: list[list[float]]) -> str:
    return " / ".join(f"{pct:g} % at {rpm:g} rpm" for rpm, pct in curve)


def told_differences(bus: SignalBus, engine: int, known: Identity) -> list[str]:
    told = told_identity(bus, engine)
    # A unit that came from another truck may still tell that one's VIN.
    vin = known.vin if known.vin in _vins(bus) else told.vin
    differences = [
        f"{what} is {here}, not {there}"
        for what, here, there in (
            ("the VIN", vin, known.vin),
            (
                "the engine's component identification",
                told.engine_component,
                known.engine_component,
            ),
            ("the engine's NAME", told.engine_name, known.engine_name),
        )
        if here and there and here != there
    ]
    has_same_vin = known.vin and vin == known.vin
    if not has_same_vin and _is_other_curve(told.engine_curve, known.engine_curve):
        here, there = _curve_text(told.engine_curve), _curve_text(known.engine_curve)
        differences.append(f"the engine's torque curve is {here}, not {there}")
    return differences
