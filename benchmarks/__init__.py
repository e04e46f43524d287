"""Speed, memory and plan quality, measured as ratios in one run: `make benchmark`."""
