"""Per-pulse tests, background models, thresholds and the vote."""
