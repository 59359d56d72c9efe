"""The live page: a process of its own that subscribes to a daemon and serves one page."""

DEFAULT_HTTP_PORT = 8643
