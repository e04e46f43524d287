"""A simulated race to rehearse on, with a true car and weather that the live loop cannot see."""
