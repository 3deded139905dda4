"""One truck's calibration, and its signals turned into force, acceleration and speed."""
