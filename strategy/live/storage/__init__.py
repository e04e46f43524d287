"""What a race keeps on disk: the journal, and each day's expectation."""
