"""The site on MQTT: its state out, and prices, needs and caps in."""
