"""An OCPP 1.6J, 2.0.1 and 2.1 central system: version-neutral events out, limits in."""
