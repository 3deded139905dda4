"""A calibration from weighed drives."""

from truckagent.analysis.fitting.calibrate import CalibrationFit, calibrate
from truckagent.analysis.fitting.drives import WeighedDrive, read_drive
from truckagent.analysis.fitting.writer import calibration_text

__all__ = ["CalibrationFit", "WeighedDrive", "calibrate", "calibration_text", "read_drive"]
