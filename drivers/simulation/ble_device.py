"""A simulated BLE device, served as org.bluez so that the real bleak runs against it."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from typing import Any, Literal, TypeVar

from dbus_fast.aio import MessageBus

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import Profile
from emgd.drivers.simulation.bluez import SimulatedBlueZ, private_bus
from emgd.drivers.simulation.device import ByteDevice

T = TypeVar("T")

_BUS_VARIABLE = "DBUS_SYSTEM_BUS_ADDRESS"
_NOTIFICATION_S = 0.02
"""The signal in one notification, for a device whose packets hold one frame each."""


class SimulatedBleDevice(ByteDevice):
    """A reader finds it by running with ``environment``, which points at its private bus.

    Of the computer's adapters, which are hci0 and ``adapter``, only the latter is in its range.
    """

    address = "C0:FF:EE:00:00:01"

    def __init__(
        self,
        profile: Profile,
        n_channels: int | None = None,
        rate_hz: float | None = None,
        adapter: str = "hci0",
    ) -> None:
        if not profile.ble:
            raise DriverError(f"{profile.name} has no [ble] table")
        self._link, self._adapter = profile.ble, adapter
        super().__init__(profile, n_channels, rate_hz, b"\n" if self._link.stream else b"")
        self.name = f"{self._link.name or profile.name}-simulated"
        self.mtu = 247
        """A notification holds three bytes fewer; a longer one is cut off, or sent in fragments."""
        layout = self.profile.layout
        n_header_bytes = len(bytes.fromhex(self._link.header))
        n_room_bytes = self.mtu - 3 - n_header_bytes
        if layout and layout.form.frames == 1:
            n_gathered = min(round(_NOTIFICATION_S * self.rate_hz), n_room_bytes // layout.size)
            self._n_frames_a_send = max(1, n_gathered)
        self.mtu = max(self.mtu, layout.size + 3 + n_header_bytes if layout else 0)

    @property
    def calls(self) -> list[str]:
        """The latest methods of BlueZ that were called."""
        return list(self._bluez.calls)

    @property
    def n_subscriptions(self) -> int:
        """Over all its characteristics."""
        return len(self._bluez.subscriptions)

    @property
    def location(self) -> str:
        """The address of its bus."""
        return self.environment[_BUS_VARIABLE]

    def send_raw(self, data: bytes) -> None:
        """Send any bytes, as one notification."""
        self._notify([data])

    def drop_link(self) -> None:
        """Lose the connection, but go on advertising."""
        self._call(self._bluez.drop_link)

    def unplug(self) -> None:
        """Go out of range."""
        self._bluez.is_in_range = False
        self.drop_link()

    def plug_in(self) -> None:
        """Come back in range."""
        self._bluez.is_in_range = True

    def set_powered(self, is_powered: bool) -> None:
        """Turn the computer's Bluetooth on or off."""
        self._call(lambda: self._bluez.set_powered(is_powered))

    def crash_bluez(self) -> None:
        """Have BlueZ die without a word, and start afresh."""
        self._listening.clear()
        self._await(self._hang_up())
        self._await(self._serve())

    def fail_connects(self, how: Literal["refuse", "hang"] | None) -> None:
        """Have attempts to connect fail from now on, or with None succeed again."""
        self._bluez.connect_fault = how

    def _open(self) -> None:
        self.environment = {_BUS_VARIABLE: self._cleanup.enter_context(private_bus())}
        self._loop = asyncio.new_event_loop()
        thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        thread.start()
        self._cleanup.callback(self._loop.close)
        self._cleanup.callback(thread.join)
        self._cleanup.callback(self._loop.call_soon_threadsafe, self._loop.stop)
        self._await(self._serve())
        self._cleanup.callback(lambda: self._await(self._hang_up()))
        self._cleanup.callback(self.set_powered, False)

    async def _serve(self) -> None:
        self._bus = await MessageBus(self.location).connect()
        self._bluez = SimulatedBlueZ(
            self._bus,
            self._adapter,
            self._link,
            self.address,
            self.name,
            self._on_write,
            self._on_subscribed,
        )
        await self._bus.request_name("org.bluez")

    async def _hang_up(self) -> None:
        self._bus.disconnect()
        await self._bus.wait_for_disconnect()  # type: ignore[no-untyped-call]

    def _on_write(self, data: bytes) -> None:
        if not self.is_silent:
            self._obey(data, self._link.start, self._link.stop)

    def _answer(self, reply: bytes) -> None:
        self._bluez.reply(reply)

    def _on_subscribed(self, is_subscribed: bool) -> None:
        if not is_subscribed:
            self._listening.clear()
        elif not self._link.start:
            if self._link.stream and not self.profile.packet:
                # The reader drops its first line, which may be cut.
                self._greeting = self._loop.create_task(self._bluez.notify([b"\n"]))
            self._begin_streaming()

    def _send_packets(self, packets: list[bytes]) -> None:
        room, n_gathered = self.mtu - 3, self._n_frames_a_send // self._encoder.n_frames
        if self._link.stream:
            data = b"".join(packets)
            self._notify([data[at : at + room] for at in range(0, len(data), room)])
        else:
            firsts = range(0, len(packets), n_gathered)
            payloads = (b"".join(packets[at : at + n_gathered]) for at in firsts)
            self._notify([piece for payload in payloads for piece in self._wrap(payload, room)])

    def _wrap(self, payload: bytes, room: int) -> list[bytes]:
        data, mark = (
            bytes.fromhex(self._link.header) + payload,
            bytes.fromhex(self._link.fragment_mark),
        )
        if len(data) <= room or not mark:
            return [data[:room]]
        room -= len(mark) + 1
        firsts = range(0, len(data), room)
        return [
            mark + bytes([len(firsts) - number]) + data[at : at + room]
            for number, at in enumerate(firsts, 1)
        ]

    def _notify(self, notifications: list[bytes]) -> None:
        if self._listening.is_set() and not self.is_silent:
            self._await(self._bluez.notify(notifications))

    def _call(self, function: Callable[[], None]) -> None:
        async def call() -> None:
            function()

        self._await(call())

    def _await(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()
