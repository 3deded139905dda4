"""Limits and a target to a driving profile."""
