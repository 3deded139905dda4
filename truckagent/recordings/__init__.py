"""Recorded traffic: reading it, inspecting it and replaying it."""
