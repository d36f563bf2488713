"""All that differs between OCPP versions: the names and shapes of messages."""
