"""The page in the cab: a client of the control socket, served to a phone."""
