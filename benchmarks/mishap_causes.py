"""Which alerts name the real cause of each kind of mishap. They are told by their code and fields, never their text."""

_SENSORS = {
    "speed": "speed",
    "odometer": "odometer",
    "gps": "GPS",
    "voltage": "voltage",
    "current": "current",
    "array": "array",
}


def names_the_cause(message, incident):
    subject = incident.mishap.kind.split("-")[0]
    return subject in _SENSORS and message.fields.get("sensor") == _SENSORS[subject]
