"""Bytes in, samples out, however the bytes were cut and whatever junk lies between."""
