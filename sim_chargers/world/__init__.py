"""The simulated site: what is really true, whatever the controller believes."""
