"""What is said beside a plan: why it is as it is, what to do now, and why there is none."""
