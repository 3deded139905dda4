import pytest

from truckagent.ledger.entry import checked_ticket, typed_mass
from truckagent.ledger.units import in_kg


@pytest.mark.parametrize(
    "text", ["38200", "38,200", "38 200 kg", "38.2t", "38,2 t", "38200.0", "38.200 t", "84,217 lbs"]
)
def test_a_typed_mass(text):
    assert in_kg(*typed_mass(text)) == pytest.approx(38_200, abs=0.5)


@pytest.mark.parametrize("text", ["", "nan", "0", "-5", "3e4x", "1.2.3", "38 stone"])
def test_what_is_no_mass(text):
    with pytest.raises(ValueError, match="gross mass in kg"):
        typed_mass(text)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"mass_kg": True},
        {"mass_kg": "38200"},
        {"mass_kg": float("nan")},
        {"mass_kg": 10**400},
        {"mass_kg": 3e4, "load": "a-1", "time_s": 5},
        {"mass_kg": 3e4, "withdraw": 1},
        {"mass": 3e4},
        {"mass": 3e4, "unit": "tons"},
        {"mass_kg": 3e4, "unit": "lb"},
        {"mass_kg": 3e4, "reference": ""},
        {"mass_kg": 3e4, "reference": "a\nb"},
        {"mass_kg": 3e4, "age_s": -1},
        {"mass_kg": 3e4, "time_in_s": 5},
    ],
)
def test_a_malformed_request(keys):
    with pytest.raises(ValueError):
        checked_ticket(keys)


def test_a_ton_is_not_guessed():
    with pytest.raises(ValueError, match="tonnes or in short tons"):
        typed_mass("40 tons")
