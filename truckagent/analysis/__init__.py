"""Desk work: recordings, calibration, studies and reports."""
