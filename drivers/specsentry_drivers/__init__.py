"""Sending pulses to a specsentry station. See docs/python.md."""

from specsentry_drivers.sender import Sender

__all__ = ["Sender"]
