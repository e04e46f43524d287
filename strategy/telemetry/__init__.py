"""What the car reports: its channels and logs, and the car fitted to them."""
