"""Samples to a mass and its interval."""

from truckagent.estimation.estimator import MassEstimator, Method
from truckagent.estimation.paper.wiener import WienerFilter, fit_wiener
from truckagent.estimation.result.estimate import Estimate, Target
from truckagent.estimation.samples import Samples
from truckagent.estimation.sensors import SensorModel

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
