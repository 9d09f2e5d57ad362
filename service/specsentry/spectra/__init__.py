"""Axes, units, libraries, resampling and line shapes."""
