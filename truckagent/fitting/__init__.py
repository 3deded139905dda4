"""A calibration from weighed drives."""

from truckagent.fitting.calibrate import CalibrationFit, calibrate
from truckagent.fitting.drives import WeighedDrive, read_drive
from truckagent.fitting.writer import calibration_text

__all__ = ["CalibrationFit", "WeighedDrive", "calibrate", "calibration_text", "read_drive"]
