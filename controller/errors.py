"""The error that users are shown without a traceback."""


class InputError(Exception):
    """A file, option or address cannot be used. The message names the place and the cause."""
