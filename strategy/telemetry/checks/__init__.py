"""The checks of the clock and the sensors. They are the same for a log and a feed, and come before the filter."""
