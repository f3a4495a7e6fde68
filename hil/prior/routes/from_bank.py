"""A route map for a model that has none: one of data with no drives, or from before there were any."""

import math

import numpy as np

from hil.policies.bank.power_profiles import PowerProfileBank
from hil.policies.tracking.route_map import RouteMap, Survey
from hil.prior.inputs import Inputs

_GPS_ERRORS, _OTHER_ERRORS = (0.7, 0.015), (0.25, 0.0)
"""The spread in metres and the slope of the offset, for latitudes and longitudes and for other positions."""


def routes_of_bank(bank: PowerProfileBank, inputs: Inputs) -> RouteMap:
    """What the bank alone tells: no drives, and positions only if they are all the side information."""
    frame = inputs.position_frame
    if frame is None or len(bank.origin) != 2 or not bank.projection.any():
        return RouteMap(bank.prototypes, bank.members, None)
    column, scale = frame
    metric, points = np.zeros((2, 2)), np.zeros((len(bank.points), 2))
    axes = min(bank.points.shape[1], 2)
    metric[:, :axes], points[:, :axes] = bank.projection[:, :axes] / scale[:, None], bank.points[:, :axes]
    size = math.sqrt(max(a * a + b * b for a, b in metric.T.tolist()))
    spread_m, slope = _GPS_ERRORS if bank.drift else _OTHER_ERRORS
    errors = spread_m * np.eye(2), slope * np.eye(2), np.zeros(3)
    survey = Survey((points / size).astype(np.float32), column, bank.origin, scale, metric / size, *errors)
    return RouteMap(bank.prototypes, bank.members, survey)
