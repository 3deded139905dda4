"""Bytes to named signals and back. No I/O and no clocks."""
