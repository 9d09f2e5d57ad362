"""Ring buffers, the ingest loop, publishing and queries."""
