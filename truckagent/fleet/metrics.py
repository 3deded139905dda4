"""Prometheus metrics, from the daemon's status as the uplink last saw it."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from truckagent.config import Metrics as MetricsKeys
from truckagent.errors import InputError
from truckagent.ledger.records import Json


class Metrics(Collector):
    def __init__(self) -> None:
        self.status: Json | None = None
        self.connected: bool | None = None
        self.loads_waiting: int | None = None

    def serve(self, keys: MetricsKeys) -> None:
        """In a thread, until the process ends. Raises InputError."""
        assert keys.port
        registry = CollectorRegistry()
        registry.register(self)
        try:
            start_http_server(keys.port, keys.host, registry)
        except OSError as error:
            place = f"{keys.host}:{keys.port}"
            raise InputError(f"metrics: cannot listen on {place}: {error.strerror}") from error

    def collect(self) -> Iterator[Metric]:
        """What is not known is left out, so that no graph shows an old mass as the present one."""
        status = self.status or {}
        low_kg, high_kg = status.get("interval_kg") or (None, None)
        bus, limit = status.get("bus", {}), status.get("limit")
        gauges = {
            "up": ("Whether the daemon answers", bool(status)),
            "mass_valid": ("Whether the mass meets its target", status.get("status") == "valid"),
            "mass_kilograms": ("The present gross mass", status.get("mass_kg")),
            "mass_low_kilograms": ("Its interval's lower end", low_kg),
            "mass_high_kilograms": ("Its interval's upper end", high_kg),
            "mass_age_seconds": ("Since driving last told of it", status.get("age_s")),
            "payload_kilograms": ("The mass less the tare", status.get("payload_kg")),
            "over_limit": (
                "Whether the whole interval is over the limit",
                limit and limit == "over",
            ),
            "bus_open": ("Whether the CAN interface is open", bus.get("open")),
            "disk_problems": ("Kinds of write that fail", _count(status.get("disk_problems"))),
            "missing_signals": (
                "Signals that the bus lacks",
                _count(status.get("missing_signals")),
            ),
            "broker_connected": ("Whether the MQTT broker is connected", self.connected),
            "loads_waiting": ("Finished loads that the broker lacks", self.loads_waiting),
        }
        counters = {
            "loads": ("Finished loads", status.get("finished_loads")),
            "frames_received": ("CAN frames received", bus.get("received")),
            "frames_lost": ("CAN frames lost to a full queue", bus.get("lost")),
        }
        for kind, family in ((GaugeMetricFamily, gauges), (CounterMetricFamily, counters)):
            for name, (meaning, value) in family.items():
                if value is not None:
                    yield kind(f"truckagent_{name}", f"{meaning}.", value=float(value))


def _count(items: list[str] | None) -> int | None:
    return None if items is None else len(items)
