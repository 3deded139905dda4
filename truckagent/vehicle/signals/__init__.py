"""Frames to samples at 100 Hz."""
