"""Model predictive control (MPC): from the latest belief to a plan, and to the speed that is called."""
