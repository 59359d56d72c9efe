"""One module a file format, each with a ``read(path, options)`` that returns its ``Contents``."""
