"""The site as the pages, the API, the metrics and MQTT show it. Nothing here changes the core."""
