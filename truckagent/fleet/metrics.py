"""Prometheus metrics, from the daemon's status as the uplink last saw it."""

from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from truckagent.ledger.records import Json


class TruckMetrics(Collector):
    """`facts` gives the daemon's status, and the uplink's own values by their metrics' names."""

    def __init__(self, facts: Callable[[], tuple[Json | None, Json]], kilograms: bool) -> None:
        self._facts = facts
        # Prometheus's base unit is the gram, and promtool accepts no other.
        self._units = {"grams": 1000} | ({"kilograms": 1} if kilograms else {})

    def collect(self) -> Iterator[Metric]:
        """What is not known is left out, so that no graph shows an old mass as the present one."""
        status, own = self._facts()
        status = status or {}
        low_kg, high_kg = status.get("interval_kg") or (None, None)
        bus, limit = status.get("bus", {}), status.get("limit")
        masses_kg = {
            "mass": ("The present gross mass", status.get("mass_kg")),
            "mass_low": ("Its interval's lower end", low_kg),
            "mass_high": ("Its interval's upper end", high_kg),
            "payload": ("The gross mass less the tare", status.get("payload_kg")),
        }
        gauges = {
            f"{name}_{unit}": (meaning, mass_kg and per_kg * mass_kg)
            for name, (meaning, mass_kg) in masses_kg.items()
            for unit, per_kg in self._units.items()
        }
        gauges |= {
            "up": ("Whether the daemon answers", bool(status)),
            "mass_valid": ("Whether the mass meets its target", status.get("status") == "valid"),
            "mass_age_seconds": ("Since driving last told of it", status.get("age_s")),
            "over_limit": (
                "Whether the ticket, or else the whole interval, is over the limit",
                limit and limit == "over",
            ),
            "drifted": (
                "Whether tickets show that the truck has drifted",
                bool(status.get("drift")) if status else None,
            ),
            "drift_ratio": ("By how much, as a share of the mass", status.get("drift")),
            "bus_open": ("Whether the CAN interface is open", bus.get("open")),
            "disk_problems": ("Kinds of write that fail", _count(status.get("disk_problems"))),
            "missing_signals": (
                "Signals that the bus lacks",
                _count(status.get("missing_signals")),
            ),
        }
        for name, meaning in (
            ("broker_connected", "Whether the MQTT broker is connected"),
            ("broker_subscribed", "Whether tickets can come from it"),
            ("loads_waiting", "Loads that it has not been offered yet"),
            ("loads_refused", "Loads that it has refused, and still lacks"),
            ("tickets_waiting", "Tickets from it that the daemon has not saved yet"),
        ):
            gauges[name] = meaning, own.get(name)
        counters = {
            "loads": ("Finished loads", status.get("finished_loads")),
            "frames_received": ("CAN frames received", bus.get("received")),
            "frames_lost": ("CAN frames lost to a full queue", bus.get("lost")),
            "broker_sessions_lost": (
                "Sessions that the broker dropped, with any tickets in them",
                own.get("broker_sessions_lost"),
            ),
        }
        for kind, family in ((GaugeMetricFamily, gauges), (CounterMetricFamily, counters)):
            for name, (meaning, value) in family.items():
                if value is not None:
                    yield kind(f"truckagent_{name}", f"{meaning}.", value=float(value))


def _count(items: list[str] | None) -> int | None:
    return None if items is None else len(items)
