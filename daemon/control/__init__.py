"""Asking a running daemon for its status, locking it or handing it a model, over a Unix socket."""

from emgd.daemon.control.calls import (
    NoDaemonError,
    fetch_model,
    read_status,
    set_locked,
    take_model,
)
from emgd.daemon.control.messages import ModelStatus, Status, Taken

__all__ = [
    "ModelStatus",
    "NoDaemonError",
    "Status",
    "Taken",
    "fetch_model",
    "read_status",
    "set_locked",
    "take_model",
]
