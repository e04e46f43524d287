"""Cell and pack tools. Each ends in a `[car.battery]` table; the planner imports none of them."""
