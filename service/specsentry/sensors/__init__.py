"""One sensor's settings and pipeline: pulses in, events out."""
