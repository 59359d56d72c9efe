"""Devices on a network, as TCP servers or clients."""
