"""Modbus TCP, read only, for the plant's control system."""
