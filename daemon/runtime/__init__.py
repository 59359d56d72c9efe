"""The running daemon: from the reader's thread, through the engine, to the streams."""
