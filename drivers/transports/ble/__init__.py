"""Devices on Bluetooth Low Energy."""
