"""The calibration, and the force equation with its derivatives."""
