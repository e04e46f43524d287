"""Where rows come from during a race. A feed only listens, and leaves what the rows mean to the mapping."""
