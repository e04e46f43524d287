"""The live strategist: the journal, the loop and its alerts."""
