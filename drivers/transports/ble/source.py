"""A device that sends BLE notifications."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from bleak import BleakClient
from bleak.backends.device import BLEDevice

from emgd.drivers.profiles.profile import BleLink, Profile
from emgd.drivers.source import LinkCounters, LinkError, Sink
from emgd.drivers.transports.ble.connection import (
    DeviceClaim,
    check_adapter,
    connecting,
    disconnect,
    find_device,
    send_start_commands,
)
from emgd.drivers.transports.receiver import Receiver

_SILENT_S = 2.0
_CLEAN_UP_S = 0.25
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.02, 1.0


class BleSource:
    """Scans, connects, subscribes and starts, all over again whenever the link fails."""

    def __init__(
        self, profile: Profile, link: BleLink, address: str | None, adapter: str | None
    ) -> None:
        check_adapter(adapter)
        self.description = f"{profile.name} {f'at {address}' if address else 'over BLE'}"
        self.expected = profile.expected
        self.counters = LinkCounters()
        self._profile, self._link, self._address = profile, link, address
        self._adapter, self._claim = adapter, DeviceClaim()
        self._stopping = threading.Event()
        self._cancel: Callable[[], object] | None = None

    def run(self, sink: Sink) -> None:
        """Feed ``sink`` until ``stop``; then stop the device and disconnect."""
        try:
            asyncio.run(self._run_until_stopped(sink))
        finally:
            self._claim.release()

    def stop(self) -> None:
        """Make ``run`` return within half a second. Safe from any thread."""
        was_stopping = self._stopping.is_set()
        self._stopping.set()
        if self._cancel and not was_stopping:
            with suppress(RuntimeError):  # the loop has closed
                self._cancel()

    async def _run_until_stopped(self, sink: Sink) -> None:
        task, loop = asyncio.create_task(self._reconnect(sink)), asyncio.get_running_loop()

        def cancel() -> None:
            if task.cancel():
                loop.call_later(_CLEAN_UP_S, cancel)  # bleak's clean-up waits on BlueZ for ever

        self._cancel = lambda: loop.call_soon_threadsafe(cancel)
        with suppress(asyncio.CancelledError):
            await task

    async def _reconnect(self, sink: Sink) -> None:
        retry_s, must_advertise = _FIRST_RETRY_S, False
        while not self._stopping.is_set():
            n_connects, device = self.counters.connects, None
            try:
                device = await find_device(
                    self._link, self._address, self._adapter, self._claim, must_advertise
                )
                await self._serve(device, sink)
            except LinkError as error:
                sink.on_fault(error.reason, str(error))
            has_worked = self.counters.connects > n_connects
            # After BlueZ has crashed, bleak goes on listing the device as connected.
            must_advertise = device is not None and not has_worked
            retry_s = _FIRST_RETRY_S if has_worked else min(2 * retry_s, _LONGEST_RETRY_S)
            await asyncio.sleep(retry_s)

    async def _serve(self, device: BLEDevice, sink: Sink) -> None:
        """One connection, whose end is reported before the slow work of closing it."""
        link = self._link
        ended: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
        receiver = Receiver(
            self._profile.candidates(), sink, self.counters, time.monotonic(), not link.stream
        )

        unwrapper = NotificationUnwrapper(link, self.counters)

        def end(error: Exception | None = None) -> None:
            if not ended.done():
                ended.set_result(error)

        def take(_: object, data: bytearray) -> None:
            if ended.done():
                return
            try:
                if payload := unwrapper.unwrap(bytes(data)):
                    receiver.take(payload, time.monotonic())
            except Exception as error:  # the bus would only log it
                end(error)

        client = BleakClient(device, lambda _: end())
        try:
            await self._start(client, take)
            receiver.last_samples_s = time.monotonic() + receiver.warm_up_s
            while (left_s := receiver.last_samples_s + _SILENT_S - time.monotonic()) > 0:
                await asyncio.wait([ended], timeout=left_s)
                if ended.done():
                    raise ended.result() or LinkError(
                        "no-device",
                        f"the link to {device.address} dropped. Check its battery and distance",
                    )
            raise self._explain(device.address, receiver, unwrapper.n_last_bytes)
        except LinkError as error:
            # From now on this is the device, so that a neighbour's is never taken for it.
            self._address = self._address or (device.address if receiver.has_delivered else None)
            sink.on_fault(error.reason, str(error))
        finally:
            end()
            await disconnect(client, link, is_urgent=self._stopping.is_set())

    async def _start(self, client: BleakClient, take: Callable[[object, bytearray], None]) -> None:
        async with connecting(client):
            for uuid in self._link.notified:
                await client.start_notify(uuid, take, bluez={"use_start_notify": True})
            await send_start_commands(client, self._link)

    def _explain(self, address: str, receiver: Receiver, n_bytes: int) -> LinkError:
        sizes = [one.layout.size for one in self._profile.candidates() if one.layout]
        if sizes and n_bytes < min(sizes) and not self._link.stream:
            cause = (
                f"a packet has {min(sizes)}. The link needs an MTU of {min(sizes) + 3}: use an "
                "adapter of Bluetooth 4.2 or later, and check the firmware's MTU"
            )
        else:
            cause = (
                f"they make no {self._profile.name} frame. The profile is probably wrong: see the "
                f"bytes with `emgd devices {address} --device {self._profile.name} --dump`"
            )
        return receiver.give_up(
            address,
            time.monotonic(),
            f"{address} is connected but silent. Check its battery, and the profile's start "
            "commands",
            f"{address} sends {n_bytes} bytes at a time, but {cause}",
        )


class NotificationUnwrapper:
    """Joins a notification's fragments and takes off its header, where the profile has those."""

    def __init__(self, link: BleLink, counters: LinkCounters) -> None:
        self.n_last_bytes = 0
        """The length of the latest payload."""
        self._header, self._mark = bytes.fromhex(link.header), bytes.fromhex(link.fragment_mark)
        self._counters = counters
        self._joined, self._n_left, self._is_intact = b"", 0, True

    def unwrap(self, data: bytes) -> bytes:
        """The payload that ``data`` completes; empty if none, or if it holds no samples."""
        if self._mark and data.startswith(self._mark) and len(data) > len(self._mark):
            data = self._join(data[len(self._mark)], data[len(self._mark) + 1 :])
        if not (data and data.startswith(self._header)):
            return b""
        self.n_last_bytes = len(data) - len(self._header)
        return data[len(self._header) :]

    def _join(self, n_left: int, piece: bytes) -> bytes:
        if n_left >= self._n_left:  # a first fragment
            self._counters.junk_bytes += len(self._joined)
            self._joined, self._is_intact = b"", True
        elif n_left != self._n_left - 1:
            self._is_intact = False
        self._joined, self._n_left = self._joined + piece, n_left
        if n_left or not self._is_intact:
            return b""
        joined, self._joined = self._joined, b""
        return joined
