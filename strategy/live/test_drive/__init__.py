"""The test drive: following the car on any road and any date, with no race."""
