"""The site's state: the event log, the OBE state, alarms, health and recovery."""
