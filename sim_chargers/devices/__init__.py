"""Cars and chargers as state machines with no I/O: the time goes in, currents and events come out."""
