"""Passing a charger's OCPP on to its billing back end, and standing in for that while it is away."""
