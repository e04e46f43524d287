"""Questions asked of the planner: re-planning, what-ifs, batches and calibration."""
