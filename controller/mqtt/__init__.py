"""MQTT: a broker's address, a link that keeps itself up, and a broker for sites that have none."""
