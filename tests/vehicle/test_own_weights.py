"""The truck's own weights: asking for them, and showing them."""

from collections import Counter

from tests.j1939.wire import configured
from tests.vehicle.test_weighing import halt, status
from truckagent.frame import Frame
from truckagent.simulation import SimulatedTruck, TruckParameters
from truckagent.study.trial import Rig

VW, AGW, GCVW, CVW = 0xFEEA, 0xFD6A, 0xFD68, 0xFE70


def standing(publish):
    config = configured(publish={"enabled": publish}, vehicle={"legal_limit_kg": 40_000})
    rig = Rig(SimulatedTruck(TruckParameters(cvw_gain=None), 41_000), config, None)
    rig.wait(2)
    halt(rig, 0)
    return rig


def requests(rig, duration_s):
    """The suspension answers for GCVW alone."""
    asked = Counter()
    for _ in range(100 * duration_s):
        rig.step()
        pgns = [int.from_bytes(f.data[:3], "little") for f in rig.sent if f.can_id == 0x18EAFF80]
        asked.update(pgn for pgn in pgns if pgn in (VW, AGW, GCVW, CVW))
        if GCVW in pgns:
            data = (41_500 // 2).to_bytes(3, "little") + b"\xff" * 5
            rig.agent.receive(Frame(rig.now_s, 0x18FD682F, data))
    return asked


def test_a_silent_node_asks_for_nothing():
    rig = standing(publish=False)
    assert not requests(rig, 8)
    assert status(rig)["own_weight"] is None


def test_what_answers_is_asked_again_at_rest_and_an_overload_is_told():
    rig = standing(publish=True)
    assert requests(rig, 32) == {VW: 1, AGW: 1, CVW: 1, GCVW: 3}
    own = status(rig)["own_weight"]
    assert (own["mass_kg"], own["over_limit"]) == (41_500, True)
    rig.truck.controls.brake_pct, rig.truck.controls.pedal_pct = 0.0, 40.0
    assert not requests(rig, 40)
    assert status(rig)["own_weight"]["over_limit"]
    rig.truck.controls.pedal_pct = 0.0
    halt(rig, 3)  # and no answer comes
    assert status(rig)["own_weight"] is None
