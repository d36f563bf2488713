"""Kept apart, so that catching it costs no import of the numerical libraries."""


class PluginError(ValueError):
    """A user's own algorithm cannot be loaded, or its answer is not a plan."""
