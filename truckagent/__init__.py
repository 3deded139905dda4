"""Weighs a heavy truck by driving it. docs/python-api.md lists what is public."""

__version__ = "0.1.0"
