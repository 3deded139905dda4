import subprocess
import sys

import pytest

from truckagent.fleet.messages import mass_message, ticket_request

NOW_S = 1_806_735_600.0  # 2027-04-03 07:00 UTC


def test_a_ticket_is_for_the_moment_it_came_unless_it_says_otherwise():
    assert ticket_request(b"38200", False, NOW_S) == {"mass_kg": 38_200, "time_s": NOW_S}
    dated = b'{"mass_kg": 38200, "time": "2027-04-03T06:00:00Z"}'
    assert ticket_request(dated, False, NOW_S)["time_s"] == NOW_S - 3600


@pytest.mark.parametrize(
    ("payload", "retained"),
    [
        (b"38200", True),
        (b"true", False),
        (b"[" * 999, False),
        (b'{"mass_kg": 1, "time": 5}', False),
    ],
)
def test_what_is_no_ticket(payload, retained):
    with pytest.raises(ValueError):
        ticket_request(payload, retained, NOW_S)


@pytest.mark.parametrize(("status", "expected"), [("valid", 38_200), ("rough", None)])
def test_only_a_valid_mass_goes_by_the_standards_names(status, expected):
    message = mass_message({"status": status, "mass_kg": 38_200.4})
    assert message["vss"] == {"Vehicle.CurrentOverallWeight": expected}
    assert message["rfms"] == {"grossCombinationVehicleWeight": expected}


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("service.daemon", {"paho", "prometheus_client"}), ("fleet.uplink", {"numpy", "can"})],
)
def test_neither_process_loads_the_others_libraries(module, unwanted):
    code = f"import sys, truckagent.{module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not unwanted.intersection(loaded.stdout.split())
