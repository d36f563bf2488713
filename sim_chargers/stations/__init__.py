"""Simulated chargers on real WebSockets, speaking OCPP 1.6J, 2.0.1 or 2.1 to any central system."""
