"""Runs a scenario against the controller: directly, or through real sockets."""
