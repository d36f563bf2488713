"""Smart meters read over MQTT."""
