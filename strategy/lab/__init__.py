"""The battery lab: tools that turn cell tests into a `[car.battery]` table. The planner imports none of them."""
