"""A test drive's charts: the measured power beside the predicted, and the speed."""

import numpy as np

from strategy.case.case_file import CarCase
from strategy.live.test_drive.recorder import DriveView
from strategy.report.common.colours import BLUE, INK, ORANGE
from strategy.report.common.figure import Chart, build_axis, build_figure, draw_line
from strategy.telemetry.calibration.outing import predict_power_w
from strategy.units import MINUTE, Array

_POINTS = 200
_ALIGNED = {"l": 64, "r": 8, "t": 8, "b": 8}  # One margin, so that the charts' times line up.


def draw_drive_charts(view: DriveView, case: CarCase) -> list[Chart]:
    """Draw means against the minutes that were logged. Any breaks are left out."""
    fit = view.findings.fit if view.findings else None
    parts = [outing.steps for outing in fit.outings] if fit else []
    seconds = np.concatenate([[], *(steps.seconds for steps in parts)])
    is_logged = seconds > 0
    logged_s = np.cumsum(seconds)[is_logged]
    point = np.unique(logged_s // max(seconds.sum() / _POINTS, 1.0), return_inverse=True)[1]

    def average(values: list[Array]) -> Array:
        return np.bincount(point, np.concatenate([[], *values])[is_logged]) / np.bincount(point)

    minutes = average([np.cumsum(seconds)]) / MINUTE
    power = [
        draw_line("Measured", minutes, average([steps.used_w for steps in parts]), BLUE, 3),
        draw_line("Predicted", minutes, average([predict_power_w(steps, case.car) for steps in parts]), INK, 1.5),
    ]
    if fit and fit.car and fit.is_complete:
        fitted_w = average([predict_power_w(steps, fit.car) for steps in parts])
        power.append(draw_line("Fitted car", minutes, fitted_w, ORANGE, 1.5))
    speed = [draw_line("Speed", minutes, average([steps.speed for steps in parts]) / case.measure.speed, BLUE, 3)]
    time_axis = build_axis("Minutes", rangemode="nonnegative")
    speed_axis = build_axis(case.measure.speed_word, rangemode="nonnegative")
    caption = "The prediction is for the case's car, in still air unless the wind is logged, and on the logged hills."
    return [
        Chart("Power used", caption, build_figure(power, time_axis, build_axis("W"), margin=_ALIGNED)),
        Chart("Speed", "", build_figure(speed, time_axis, speed_axis, margin=_ALIGNED)),
    ]
