"""What the strategist is shown: the view, its alerts, and the debrief."""
