"""Which alerts name the real cause of each mishap. An alert is known by its code and fields, never by its text.

An alert that gives only a symptom, such as `behind_on_energy` or `voltage_disputed`, is not here. Nor is one that says
that an error is allowed for, since the judge asks only when it was not.
"""

_SENSORS = {
    "speed": "speed",
    "odometer": "odometer",
    "gps": "GPS",
    "voltage": "voltage",
    "current": "current",
    "array": "array",
}
_SENSOR = {
    "sensor_impossible",
    "sensor_dead",
    "sensor_frozen",
    "sensor_unsigned",
    "sensor_offset",
    "sensor_erratic",
    "sensor_reversed",
    "sensor_rescaled",
    "sensor_stopped",
}
_CLOCK = {
    "rows_outside_the_race",
    "clock_strayed",
    "clock_in_the_dark",
    "clock_may_have_stepped",
    "clock_rolled_over",
    "clock_in_another_zone",
    "clock_stepped",
    "clock_stopped",
    "clock_counted",
}
_SILENCE = {"ask_silence", "ask_arrival_unseen"}
_HALT_NEAR_A_STOP = {"ask_at_stop", "ask_near_stop", "ask_second_halt", "ask_left_early"}
_LOST_GROUPS = {"series_group_lost", "pack_voltage_stepped"}

# The codes for a kind of mishap, or else for the first word of its name.
CAUSES = {
    **dict.fromkeys(_SENSORS, _SENSOR),
    "gps": _SENSOR | {"ask_jump", "ask_gps_wrong"},
    "odometer-restart": _SENSOR | {"ask_jump"},
    "all-frozen": {"logger_frozen", "sensor_frozen"},
    "clock": _CLOCK,
    "stray-times": _CLOCK,
    "radio-silence": _SILENCE,
    "silent-breakdown": _SILENCE | _HALT_NEAR_A_STOP,
    "late-laptop": _SILENCE | {"ask_jump"},
    "wheel-spun": {"ask_night_drive"},
    "moved-in-camp": {"ask_night_drive"},
    "breakdown": _HALT_NEAR_A_STOP,
    "trailer": {"ask_trailer"},
    "dead-group": _LOST_GROUPS,
    "bypassed-groups": _LOST_GROUPS,
    "dead-string": {"array_is_weak", "array_dropped"},
    "stop-misplaced": _HALT_NEAR_A_STOP | {"ask_stop_passed"},
    # The run under test is told of these, so it must simply be right.
    "stop-moved": set(),
    "finish-moved": set(),
}


def names_the_cause(message, kind):
    """Tell whether an alert's `message` names a mishap of this `kind`. One that blames another sensor does not."""
    subject = kind.split("-")[0]
    codes = CAUSES[kind if kind in CAUSES else subject]
    sensor = _SENSORS.get(subject)
    return message.code in codes and (sensor is None or message.fields.get("sensor", sensor) == sensor)
