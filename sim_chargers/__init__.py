"""The test bench: simulated cars, chargers, meters and the feeder that judges them."""
