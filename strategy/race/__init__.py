"""The race played out: the replay that judges every plan."""
