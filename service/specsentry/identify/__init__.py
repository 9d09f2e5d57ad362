"""Which library entries explain a spectrum."""
