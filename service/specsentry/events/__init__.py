"""Event models and the life cycle of an alarm."""
