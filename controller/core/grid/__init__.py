"""The grid as the guard sees it: limits that are linear in the currents of the connectors."""
