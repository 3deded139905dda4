"""Samples to a mass and its interval."""

from truckagent.estimation.estimate import Estimate, Target
from truckagent.estimation.live import MassEstimator, Method
from truckagent.estimation.samples import Samples
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.wiener import WienerFilter, fit_wiener

__all__ = [
    "Estimate",
    "MassEstimator",
    "Method",
    "Samples",
    "SensorModel",
    "Target",
    "WienerFilter",
    "fit_wiener",
]
