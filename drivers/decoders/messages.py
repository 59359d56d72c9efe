"""Cuts out the messages that some devices put anywhere among their samples."""

_MAX_MESSAGE_BYTES = 256


class MessageCutter:
    """Removes everything from ``opening`` to ``closing``, however the bytes are cut."""

    def __init__(self, opening: bytes, closing: bytes) -> None:
        self._opening, self._closing = opening, closing
        self._held = b""

    def cut(self, data: bytes) -> bytes:
        """The bytes that are now known to lie outside any message."""
        opening, data, self._held = self._opening, self._held + data, b""
        if opening[0] not in data:
            return data
        kept = b""
        while (first := data.find(opening)) >= 0:
            kept, data = kept + data[:first], data[first:]
            last = data.find(self._closing, len(opening), _MAX_MESSAGE_BYTES)
            if last < 0 and len(data) < _MAX_MESSAGE_BYTES:
                self._held = data
                return kept
            data = data[len(opening) :] if last < 0 else data[last + len(self._closing) :]
        n_held = max(n for n in range(len(opening)) if data.endswith(opening[:n]))
        self._held = data[len(data) - n_held :]
        return kept + data[: len(data) - n_held]
