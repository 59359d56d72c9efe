"""Numbers that describe a segment or a window of signal."""
