"""The daemon's configuration file. docs/configuration.md explains each key."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from truckagent.tomlfile import FilePath, Section

EstimatorName = Literal["fused", "simple", "offset", "extended", "rtls"]
FilterName = Literal["wiener", "lowpass", "raw"]


class Can(Section):
    interface: str = "socketcan"
    channel: str | int = "can0"
    options: dict[str, Any] = Field(default_factory=dict)


class Service(Section):
    socket: FilePath | None = None
    state_dir: FilePath | None = None


class Vehicle(Section):
    calibration: FilePath | None = None
    mass_min_kg: float = Field(10_000.0, ge=1_000, le=1e6)
    mass_max_kg: float = Field(60_000.0, ge=1_000, le=1e6)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.mass_max_kg <= self.mass_min_kg:
            raise ValueError(
                f"mass_max_kg must exceed mass_min_kg ({self.mass_min_kg:g}), "
                f"got {self.mass_max_kg:g}"
            )
        return self


class Actuation(Section):
    mode: Literal["off", "pedal", "tsc1"] = "off"
    tracking: Literal["event", "feedback"] = "event"
    dither: bool = True


class Safety(Section):
    max_drive_pct: float = Field(100.0, gt=0, le=100)
    max_brake_pct: float = Field(100.0, ge=0, le=100)
    max_rise_pct_per_s: float = Field(200.0, ge=20, le=1000)
    speed_margin_mps: float = Field(0.5, ge=0.1, le=3)
    accel_margin_mps2: float = Field(0.8, ge=0.2, le=3)


class Experiment(Section):
    objective: Literal["time", "distance", "accuracy"] = "time"
    relative_error: float = Field(0.039, ge=0.001, le=0.5)
    confidence: float = Field(0.99, ge=0.5, le=0.9999)
    speed_min_mps: float = Field(1.7, ge=0.5, le=30)
    speed_max_mps: float = Field(6.4, gt=0, le=30)
    accel_min_mps2: float = Field(-0.4, ge=-3, le=-0.1)
    accel_max_mps2: float = Field(0.9, ge=0.1, le=3)
    max_time_s: float = Field(40.0, ge=1, le=120)
    max_distance_m: float = Field(250.0, ge=1, le=5000)
    min_segment_s: float = Field(1.0, ge=0.3, le=5)
    route: FilePath | None = None
    table: FilePath | None = None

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
    loading_stop_s: float = Field(20.0, ge=2, le=3600)
    unseen_grade_pct: float = Field(1.5, ge=0, le=20)


class Config(Section):
    can: Can = Can()
    service: Service = Service()
    vehicle: Vehicle = Vehicle()
    actuation: Actuation = Actuation()
    safety: Safety = Safety()
    experiment: Experiment = Experiment()
    estimation: Estimation = Estimation()
