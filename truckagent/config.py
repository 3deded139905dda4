"""The daemon's configuration file. docs/reference/configuration.md explains each key."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from truckagent.errors import InputError
from truckagent.files.tomlfile import FilePath, Section, read_toml, validate
from truckagent.frame import is_addressed
from truckagent.paths import SYSTEM_CONFIG

EstimatorName = Literal["fused", "simple", "offset", "extended", "rtls"]
FilterName = Literal["wiener", "lowpass", "raw"]


def _whole_pgn(pgn: int) -> int:
    if is_addressed(pgn) and pgn & 0xFF:
        raise ValueError(f"expected a PGN without its destination byte, got {pgn} ({pgn:#x})")
    return pgn


def _changed_keys(section: Section) -> set[str]:
    return set(section.model_dump(exclude_defaults=True))


Address = Annotated[int, Field(ge=0, le=253)]
Pgn = Annotated[int, Field(ge=0, le=0x1FFFF), AfterValidator(_whole_pgn)]
ProprietaryPgn = Annotated[int, Field(ge=0xFF00, le=0xFFFF)]


class Can(Section):
    interface: str = "socketcan"
    channel: str | int = "can0"
    options: dict[str, Any] = Field(default_factory=dict)
    filter: bool = True
    reset_stuck_link: bool = False

    @model_validator(mode="before")
    @classmethod
    def _no_bitrate(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "bitrate" in keys:
            raise ValueError(
                "bitrate: unknown key; did you mean can.options.bitrate? "
                "SocketCAN's is set on the link instead"
            )
        return keys


class Service(Section):
    socket: FilePath | None = None
    state_dir: FilePath | None = None
    recordings_quota_mb: float = Field(default=200.0, ge=0, le=1e6)
    date_from_bus: bool = True


class J1939(Section):
    address: Address = 128
    may_move: bool = True
    serial_number: int = Field(default=1, ge=0, lt=1 << 21)
    manufacturer_code: int = Field(default=0, ge=0, lt=1 << 11)
    function: int = Field(default=255, ge=0, le=255)


class Publish(Section):
    enabled: bool = False
    period_s: float = Field(default=1.0, ge=0.1, le=60)
    cvw: bool = True
    pgn: ProprietaryPgn = 0xFF11
    advice_pgn: ProprietaryPgn = 0xFF12
    last_known: bool = True
    dm1: bool = True
    first_spn: int = Field(default=520_192, ge=516_096, le=524_270)


class Trigger(Section):
    pgn: Pgn | None = None
    source: Address | None = None
    start_bit: int = Field(default=0, ge=0, le=63)
    length_bits: int = Field(default=2, ge=1, le=32)
    idle_value: int = Field(default=0, ge=0)
    active_value: int = Field(default=1, ge=0)
    forward_value: int | None = Field(default=None, ge=0)
    max_gap_s: float = Field(default=1.5, ge=0.02, le=10)

    @model_validator(mode="after")
    def _names_one_signal(self) -> Self:
        if _changed_keys(self) and (self.pgn is None or self.source is None):
            raise ValueError("expected both pgn and source, the address of the node that sends it")
        if self.start_bit + self.length_bits > 64:
            raise ValueError("start_bit and length_bits reach past the frame's 64 bits")
        if max(self.idle_value, self.active_value) >> self.length_bits:
            raise ValueError(f"idle_value and active_value must fit in {self.length_bits} bits")
        if (forward := self.forward_value) is not None and (
            forward == self.idle_value or forward >> self.length_bits
        ):
            raise ValueError(
                f"forward_value must differ from idle_value and fit in {self.length_bits} bits"
            )
        if self.idle_value == self.active_value:
            raise ValueError(f"idle_value and active_value must differ, both are {self.idle_value}")
        return self


class Unchanged(Section):
    source: Address | None = None
    pgn: ProprietaryPgn = 0xFF13


class VehicleSettings(Section):
    name: str | None = Field(default=None, min_length=1, max_length=64)
    calibration: FilePath | None = None
    sister: FilePath | None = None
    reference_torque_nm: float | None = Field(default=None, ge=100, le=65_000)
    signals: FilePath | None = None
    mass_min_kg: float = Field(default=10_000.0, ge=1_000, le=1e6)
    mass_max_kg: float = Field(default=60_000.0, ge=1_000, le=1e6)
    tare_kg: float | None = Field(default=None, ge=1_000, le=1e6)
    tare_sd_pct: float | None = Field(default=None, ge=0.1, le=100)
    legal_limit_kg: float | None = Field(default=None, ge=1_000, le=1e6)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.mass_max_kg <= self.mass_min_kg:
            raise ValueError(
                f"mass_max_kg must exceed mass_min_kg ({self.mass_min_kg:g}), "
                f"got {self.mass_max_kg:g}"
            )
        if self.tare_kg and self.legal_limit_kg and self.legal_limit_kg <= self.tare_kg:
            raise ValueError("legal_limit_kg is a gross mass, so it must exceed tare_kg")
        return self


class Pedal(Section):
    pgn: ProprietaryPgn = 0xFF10
    dbc: FilePath | None = None
    message: str | None = None
    pedal_signal: str | None = None
    lever_signal: str | None = None
    full_scale: float = Field(default=100.0, gt=0)
    enable_signal: str | None = None
    enable_value: int = 1
    release_value: int = 0
    counter_signal: str | None = None
    checksum_signal: str | None = None
    checksum: Literal["tsc1", "xbr", "sum", "xor"] = "tsc1"
    constants: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_frame(self) -> Self:
        given = _changed_keys(self)
        if self.dbc is None:
            if stray := sorted(given - {"pgn"}):
                raise ValueError(f"{stray[0]} describes a frame of your own, so dbc is required")
            return self
        if "pgn" in given:
            raise ValueError("expected pgn or dbc, not both: the DBC gives the identifier")
        for key in ("message", "pedal_signal", "enable_signal"):
            if getattr(self, key) is None:
                raise ValueError(f"{key} is required with dbc")
        if self.enable_value == self.release_value:
            raise ValueError("enable_value and release_value must differ")
        return self


class Tsc1(Section):
    override_priority: int = Field(default=3, ge=0, le=3)
    purpose: int = Field(default=31, ge=0, le=31)
    fraction: bool = True
    checksum: bool = True


class Actuation(Section):
    mode: Literal["off", "guide", "advise", "pedal", "tsc1"] = "off"
    tracking: Literal["event", "feedback"] = "event"
    dither: bool = True
    pedal: Pedal = Pedal()
    tsc1: Tsc1 = Tsc1()


class Safety(Section):
    max_drive_pct: float = Field(default=100.0, gt=0, le=100)
    max_brake_pct: float = Field(default=100.0, ge=0, le=100)
    max_rise_pct_per_s: float = Field(default=200.0, ge=20, le=1000)
    speed_margin_mps: float = Field(default=0.5, ge=0.1, le=3)
    accel_margin_mps2: float = Field(default=0.8, ge=0.2, le=3)
    ignore_lever_from: list[Address] = Field(default_factory=list)
    ignore_pto: bool = False
    cue_at_road_speed: bool = False


# The usual defaults are for a track. These take in a motorway, and a minute on it.
_STEALTH = {
    "speed_max_mps": 25.0,
    "accel_max_mps2": 0.6,
    "max_time_s": 60.0,
    "max_distance_m": 2500.0,
}
_CREEP_MPS = 1.7
_ADVICE_S = 90.0  # a controller may take only a part of it
_STEALTH_MARGIN_MPS = 0.3  # its swings are gentle, so it needs less than a run on a track


class Experiment(Section):
    objective: Literal["time", "distance", "accuracy", "stealth"] = "time"
    band_mps: float = Field(default=0.7, ge=0.2, le=3)
    relative_error: float = Field(default=0.039, ge=0.001, le=0.5)
    confidence: float = Field(default=0.99, ge=0.5, le=0.9999)
    speed_min_mps: float = Field(default=1.7, ge=0.5, le=30)
    speed_max_mps: float = Field(default=6.4, gt=0, le=30)
    accel_min_mps2: float = Field(default=-0.4, ge=-3, le=-0.1)
    accel_max_mps2: float = Field(default=0.9, ge=0.1, le=3)
    max_time_s: float = Field(default=40.0, ge=1, le=120)
    max_distance_m: float = Field(default=250.0, ge=1, le=5000)
    min_segment_s: float = Field(default=1.0, ge=0.3, le=5)
    route: FilePath | None = None
    table: FilePath | None = None
    _reference_mps: float | None = PrivateAttr(None)

    @property
    def reference_mps(self) -> float | None:
        """Only of a stealth run that has begun: see `Config.around`."""
        return self._reference_mps

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_stealth(cls, keys: Any) -> Any:
        is_stealth = isinstance(keys, dict) and keys.get("objective") == "stealth"
        return _STEALTH | keys if is_stealth else keys

    @model_validator(mode="after")
    def _window_is_drivable(self) -> Self:
        if self.speed_max_mps < self.speed_min_mps + 1.0 - 1e-9:
            raise ValueError(
                f"speed_max_mps must exceed speed_min_mps ({self.speed_min_mps:g}) "
                f"by at least 1, got {self.speed_max_mps:g}"
            )
        return self


class Estimation(Section):
    estimator: EstimatorName = "fused"
    filter: FilterName = "wiener"
    loading_stop_s: float = Field(default=20.0, ge=2, le=3600)
    min_change_kg: float = Field(default=1000.0, ge=10, le=1e5)
    unseen_grade_pct: float = Field(default=1.5, ge=0, le=20)


class Mqtt(Section):
    host: str | None = None
    port: int = Field(default=8883, ge=1, le=65_535)
    tls: bool = True
    vehicle: str | None = None
    credentials: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    mass_period_s: float = Field(default=30.0, ge=1, le=3600)
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    client_id: str | None = Field(default=None, min_length=1, max_length=128)
    topic_prefix: str | None = None
    qos: int = Field(default=1, ge=0, le=1)
    retain: bool = True
    accept_unchanged: bool = False
    session_expiry_s: int = Field(default=14 * 86_400, ge=0, lt=1 << 32)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.host is not None and not re.fullmatch(
            r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[\da-f:]+", self.host
        ):
            raise ValueError(f"host: expected a name or address alone, got {self.host!r:.60}")
        if self.host and self.vehicle is None:
            raise ValueError("vehicle is required with host: it names this truck in the topics")
        if self.vehicle is not None and not re.fullmatch(r"\w[\w .-]{0,63}", self.vehicle):
            raise ValueError(f"vehicle: expected letters, digits, . - or _, got {self.vehicle!r}")
        prefix = self.topic_prefix
        if prefix is not None and not (
            re.fullmatch("[^+#]{1,200}", prefix) and prefix.isprintable()
        ):
            raise ValueError(f"topic_prefix: expected a topic without + or #, got {prefix!r:.60}")
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("ca_file and cert_file need tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("cert_file is required with key_file")
        return self


class MetricsSettings(Section):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int | None = Field(default=None, ge=1, le=65_535)
    kilograms: bool = True


def listening_address(host: str) -> str:
    """Not a name, since whether a token is needed must not depend on what it resolves to."""
    try:
        return "127.0.0.1" if host == "localhost" else str(ipaddress.ip_address(host))
    except ValueError:
        raise ValueError(f"expected an address such as 0.0.0.0, got {host!r:.60}") from None


def page_address(url: str) -> str:
    """As browsers write it, so that it can be compared with a request's origin."""
    pattern = r"(https?)://([a-z\d.-]+|\[[a-f\d:]+\])(:\d{1,5})?(/[\w/.~-]*)?"
    if not (found := re.fullmatch(pattern, url.strip(), re.I | re.A)):
        raise ValueError(f"expected an address such as https://cab.example.org/, got {url!r:.60}")
    scheme, host, port, path = found.groups("")
    port = "" if (scheme.lower(), port) in (("http", ":80"), ("https", ":443")) else port
    return f"{scheme}://{host}{port}".lower() + path.rstrip("/") + "/"


class Web(Section):
    host: Annotated[str, AfterValidator(listening_address)] = "127.0.0.1"
    port: int = Field(default=8780, ge=1, le=65_535)
    url: Annotated[str, AfterValidator(page_address)] | None = None


class Config(Section):
    can: Can = Can()
    service: Service = Service()
    vehicle: VehicleSettings = VehicleSettings()
    actuation: Actuation = Actuation()
    safety: Safety = Safety()
    experiment: Experiment = Experiment()
    estimation: Estimation = Estimation()
    j1939: J1939 = J1939()
    publish: Publish = Publish()
    trigger: Trigger = Trigger()
    unchanged: Unchanged = Unchanged()
    mqtt: Mqtt = Mqtt()
    metrics: MetricsSettings = MetricsSettings()
    web: Web = Web()

    @property
    def vehicle_name(self) -> str | None:
        return self.vehicle.name or self.mqtt.vehicle

    @property
    def limits(self) -> Safety:
        """`safety`, with what stealth forbids."""
        if self.experiment.objective != "stealth":
            return self.safety
        margin_mps = min(self.safety.speed_margin_mps, _STEALTH_MARGIN_MPS)
        return self.safety.model_copy(update={"max_brake_pct": 0.0, "speed_margin_mps": margin_mps})

    @property
    def accel_limit_mps2(self) -> float:
        """Beyond this, either way, a run ends."""
        hardest_mps2 = max(self.experiment.accel_max_mps2, -self.experiment.accel_min_mps2)
        return hardest_mps2 + self.safety.accel_margin_mps2

    def around(self, speed_mps: float) -> Self:
        """For a run that begins at this speed. Stealth's window is then the band about it."""
        keys = self.experiment
        if keys.objective != "stealth":
            return self
        reference_mps = min(max(speed_mps, keys.speed_min_mps), keys.speed_max_mps)
        # The window's top is a limit. Its bottom only says where a run may begin.
        band = {
            "speed_min_mps": max(
                reference_mps - keys.band_mps, min(keys.speed_min_mps, _CREEP_MPS)
            ),
            "speed_max_mps": min(reference_mps + keys.band_mps, keys.speed_max_mps),
        }
        experiment = keys.model_copy(update=band)
        experiment._reference_mps = reference_mps
        return self.model_copy(update={"experiment": experiment, "safety": self.limits})

    @model_validator(mode="before")
    @classmethod
    def _advice_is_stealthy(cls, keys: Any) -> Any:
        def as_keys(name: str) -> Any:
            section = keys.get(name, {}) if isinstance(keys, dict) else None
            return (
                section.model_dump(exclude_unset=True) if isinstance(section, Section) else section
            )

        actuation = as_keys("actuation")
        if isinstance(actuation, dict) and actuation.get("mode") == "advise":
            given = as_keys("experiment")
            if isinstance(given, dict):
                experiment = {"max_time_s": _ADVICE_S} | given | {"objective": "stealth"}
                return keys | {"experiment": experiment}
        return keys

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        pedal = self.actuation.pedal
        # A gateway would take the published mass for a pedal position.
        if pedal.dbc is None and self.publish.enabled and self.publish.pgn == pedal.pgn:
            raise ValueError(f"publish.pgn must differ from actuation.pedal.pgn ({pedal.pgn})")
        if pedal.dbc and pedal.lever_signal is None and self.safety.max_brake_pct > 0:
            raise ValueError(
                "actuation.pedal.lever_signal is required with dbc, "
                "unless safety.max_brake_pct is 0"
            )
        return self

    @model_validator(mode="after")
    def _advice_has_its_own_pgn(self) -> Self:
        # In the other modes the default is never sent, so it is free for another use.
        if self.actuation.mode != "advise" and "advice_pgn" not in _changed_keys(self.publish):
            return self
        others = {
            "publish.pgn": self.publish.pgn,
            "actuation.pedal.pgn": self.actuation.pedal.pgn,
            "trigger.pgn": self.trigger.pgn,
            "unchanged.pgn": self.unchanged.pgn,
        }
        for key, pgn in others.items():
            if pgn == self.publish.advice_pgn:
                raise ValueError(f"publish.advice_pgn must differ from {key} ({pgn})")
        return self


def load_config(path: Path | None = None) -> Config:
    """The file at `path`, or the system-wide one. Raises InputError."""
    path = path or SYSTEM_CONFIG
    content = read_toml(path)
    if {"format_version", "engine"} <= content.keys():
        raise InputError(
            f"{path}: expected a configuration, found a calibration; "
            "a configuration names it in vehicle.calibration"
        )
    return validate(Config, content, path)
