"""Samples to a mass and its interval."""
