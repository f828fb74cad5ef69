"""The control room's MQTT topics."""
