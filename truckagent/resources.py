"""Where the shipped DBC and the simulated truck's calibration are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the folders inside the package; a checkout has them at its top.
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent

DBC = _ROOT / "dbc" / "truckagent.dbc"
SIMULATED_CALIBRATION = _ROOT / "calibration" / "simulated-truck.toml"
WORKING_CALIBRATION = _ROOT / "calibration" / "simulated-working-day.toml"
SIMULATED_TABLE = _ROOT / "calibration" / "simulated-truck.table.json"
