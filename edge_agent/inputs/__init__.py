"""From MQTT messages to samples."""
