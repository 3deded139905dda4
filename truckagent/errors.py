"""The errors that users are meant to see."""


class TruckagentError(Exception):
    """The job could not be done. The command line exits with 1."""


class InputError(TruckagentError):
    """A file, option or argument is wrong. The command line exits with 2."""
