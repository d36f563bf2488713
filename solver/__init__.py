"""Numerics without I/O: the grid model, the power flow, the scheduling problem and its algorithms."""
