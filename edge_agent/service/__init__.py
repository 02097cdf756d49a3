"""The shell around the core: configuration, MQTT, SQLite and systemd."""
