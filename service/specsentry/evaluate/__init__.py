"""Detection limits and false-alarm rates, from pipelines run on scenes."""
