"""The state of the site as it is shown: on the pages, in the API, in metrics and over MQTT."""
