"""The wake gesture, which toggles the lock."""

import msgspec


class WakeTemplates(msgspec.Struct, frozen=True, eq=False):
    gesture: str
