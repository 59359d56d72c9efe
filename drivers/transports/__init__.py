"""The links over which devices send: serial, BLE and LSL."""
