"""A signal map with its DBC files looked up. A calibration keeps it in this form."""

from typing import Literal, Self

from pydantic import Field, model_validator

from truckagent.files.tomlfile import Section
from truckagent.vehicle.mapping.targets import targets, unit_conversion


class Bits(Section):
    """As a DBC counts them."""

    start_bit: int = Field(ge=0, le=63)
    bits: int = Field(ge=1, le=64)
    big_endian: bool


class Selector(Bits):
    values: list[int] = Field(description="of the multiplexer, for which the signal is there")


class Encoding(Bits):
    can_id: int = Field(ge=0, lt=1 << 29)
    id_mask: int = Field(ge=0, lt=1 << 29, description="the identifier's bits that must match")
    extended: bool
    number: Literal["unsigned", "signed", "float"]
    factor: float
    offset: float
    lowest: float | None = None
    highest: float | None = None
    no_value: list[int] = Field(default=[], description="raw codes for error and not available")
    selector: list[Selector] = Field(default=[])

    @model_validator(mode="after")
    def _is_a_number(self) -> Self:
        if self.number == "float" and self.bits not in (32, 64):
            raise ValueError(f"bits: expected 32 or 64 for a float, got {self.bits}")
        return self

    @property
    def has_signs_at_odds(self) -> bool:
        """Whether only one of its bits and its range allows a negative value."""
        if self.lowest is None or self.offset or self.factor < 0:
            return False
        return (self.number == "unsigned") == (self.lowest < 0)


class MappedSignal(Section):
    key: str
    signal: str
    unit: str | None = None  # a column may state its own
    scale: float = 1.0
    offset: float = 0.0
    address: int | None = Field(default=None, ge=0, le=253)
    channel: list[str] = Field(default=[])
    reference_nm: float | None = Field(default=None, ge=10, le=65_000)
    net: bool | None = None
    inertia_kgm2: float | None = Field(default=None, gt=0, le=100)
    place: Literal["engine", "driveline"] | None = None
    encoding: Encoding | None = None  # None for a column of decoded values

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        if self.key not in targets():
            raise ValueError(f"key: expected a signal that can be mapped, got {self.key!r}")
        if self.unit is not None or self.encoding:
            unit_conversion(self.key, self.unit or "")
        return self

    @property
    def target(self) -> str:
        """The standard signal that it stands for."""
        return targets()[self.key].name

    @property
    def in_nm(self) -> bool:
        return self.unit is not None and unit_conversion(self.key, self.unit).is_torque


SignalMap = tuple[MappedSignal, ...]
