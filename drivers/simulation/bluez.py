"""As much of BlueZ as bleak needs, on a private D-Bus where it never meets the real one."""

import asyncio
import shutil
import subprocess
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bleak.uuids import normalize_uuid_str
from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import BleLink

_ADAPTER, _DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
_SERVICE, _CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
_BUS = "org.freedesktop.DBus"
_OBJECT_MANAGER = f"{_BUS}.ObjectManager"
_SIGNATURES = {bool: "b", int: "n", str: "s", list: "as", bytes: "ay"}
_ADVERTISING_S = 0.05
_KEPT_CALLS = 100
_MESSAGE_COST_BYTES, _MOST_UNREAD_BYTES = 1024, 32768
_CONFIG = """\
<busconfig>
  <listen>{address}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/>
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
  </policy>
</busconfig>
"""
# The shell ends the bus when its input closes, which also happens if this process is killed.
_UNTIL_INPUT_CLOSES = '"$@" & exec >&-; read -r _; kill $!; wait'


class SimulatedBlueZ:
    """Lives on the bus's event loop. bleak reads the tree once, so every change is signalled."""

    def __init__(
        self,
        bus: MessageBus,
        adapter: str,
        link: BleLink,
        address: str,
        name: str,
        on_write: Callable[[bytes], None],
        on_subscribed: Callable[[bool], None],
    ) -> None:
        self.subscriptions: list[str] = []
        """The characteristic's path, for each StartNotify since the link came up."""
        self.calls: deque[str] = deque(maxlen=_KEPT_CALLS)
        self.is_in_range = True
        self.connect_fault: str | None = None
        """``refuse`` or ``hang``."""
        self._bus, self._on_write, self._on_subscribed = bus, on_write, on_subscribed
        self._adapter_path = f"/org/bluez/{adapter}"
        self._device_path = f"{self._adapter_path}/dev_{address.replace(':', '_')}"
        self._service_path = f"{self._device_path}/service0001"
        self._service_uuid = normalize_uuid_str(link.service)
        self._characteristics = {uuid: ["notify"] for uuid in link.notified}
        if link.write:
            self._characteristics.setdefault(link.write, []).append("write")
        if link.has_replies:
            self._characteristics[link.write].append("notify")
        self._notify_paths = [self._characteristic_path(n) for n in range(len(link.notified))]
        self._n_notified = self._n_unread_bytes = 0
        self._advertised = [] if link.name else [self._service_uuid]
        self._identity = {
            "Address": address,
            "Name": name,
            "Alias": name,
            "Adapter": self._adapter_path,
        }
        self._scanners: set[str] = set()
        self._advertising: asyncio.TimerHandle | None = None
        self._objects: dict[str, tuple[str, dict[str, Variant]]] = {}
        for path in sorted({"/org/bluez/hci0", self._adapter_path}):
            self._add(path, _ADAPTER, Powered=True, Roles=["central"])
        bus.add_message_handler(self._answer)

    async def notify(self, notifications: list[bytes]) -> None:
        """Send each on the next characteristic in turn, if that is subscribed to."""
        for data in notifications:
            path = self._notify_paths[self._n_notified % len(self._notify_paths)]
            self._n_notified += 1
            if path in self.subscriptions:
                self._change(path, Value=data)
                self._n_unread_bytes += len(data) + _MESSAGE_COST_BYTES
            if self._n_unread_bytes > _MOST_UNREAD_BYTES:
                # dbus-fast hangs up on a full socket. Once the bus answers, it has read all.
                await self._bus.call(Message(_BUS, "/", _BUS, "GetId"))
                self._n_unread_bytes = 0

    def reply(self, data: bytes) -> None:
        """Notify on the characteristic that takes commands, if that is subscribed to."""
        path = self._characteristic_path(len(self._characteristics) - 1)
        if path in self.subscriptions:
            self._change(path, Value=data)

    def drop_link(self) -> None:
        """End the connection, if there is one."""
        if self._service_path not in self._objects:
            return
        self.subscriptions.clear()
        self._on_subscribed(False)
        self._change(self._device_path, ServicesResolved=False)
        for path in sorted(self._objects, reverse=True):
            if path.startswith(self._service_path):
                interface, _ = self._objects.pop(path)
                self._signal("/", _OBJECT_MANAGER, "InterfacesRemoved", "oas", [path, [interface]])
        self._change(self._device_path, Connected=False, UUIDs=self._advertised)

    def set_powered(self, is_powered: bool) -> None:
        """Turn the adapter on or off."""
        if not is_powered:
            self.drop_link()
            self._scanners.clear()
        self._change(self._adapter_path, Powered=is_powered)

    def _answer(self, call: Message) -> Message | bool | None:
        if call.message_type is not MessageType.METHOD_CALL:
            return None
        if call.member == "GetManagedObjects":
            tree = {path: {kind: values} for path, (kind, values) in self._objects.items()}
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [tree])
        if call.path not in self._objects:
            return Message.new_error(call, f"{_BUS}.Error.UnknownObject", "gone")
        self.calls.append(call.member or "")
        match call.member:
            case "StartDiscovery" if call.path != self._adapter_path:
                pass
            case "StartDiscovery":
                self._scanners.add(call.sender or "")
                self._advertise()
            case "StopDiscovery":
                self._scanners.discard(call.sender or "")
            case "Connect" if self.connect_fault == "hang":
                return True
            case "Connect" if self.connect_fault or not self.is_in_range:
                return Message.new_error(call, "org.bluez.Error.Failed", "connection refused")
            case "Connect":
                self._connect()
            case "Disconnect":
                self.drop_link()
            case "StartNotify":
                self.subscriptions.append(call.path)
                if set(self.subscriptions) >= set(self._notify_paths):
                    self._on_subscribed(True)
            case "WriteValue":
                self._on_write(bytes(call.body[0]))
            case "SetDiscoveryFilter":
                pass
            case _:
                return None
        return Message.new_method_return(call)

    def _advertise(self) -> None:
        if self._advertising:
            self._advertising.cancel()
        if not (self._scanners and self._bus.connected):
            return
        self._advertising = asyncio.get_running_loop().call_later(_ADVERTISING_S, self._advertise)
        if not self.is_in_range or self._service_path in self._objects:
            return
        if self._device_path in self._objects:
            self._change(self._device_path, RSSI=-50)
        else:
            state = {"Connected": False, "ServicesResolved": False, "UUIDs": self._advertised}
            self._add(self._device_path, _DEVICE, RSSI=-50, **self._identity, **state)

    def _connect(self) -> None:
        self._change(self._device_path, Connected=True, UUIDs=[self._service_uuid])
        self._add(self._service_path, _SERVICE, UUID=self._service_uuid, Device=self._device_path)
        for number, (uuid, flags) in enumerate(self._characteristics.items()):
            self._add(
                self._characteristic_path(number),
                _CHARACTERISTIC,
                UUID=normalize_uuid_str(uuid),
                Service=self._service_path,
                Flags=flags,
                Value=b"",
            )
        self._change(self._device_path, ServicesResolved=True)

    def _characteristic_path(self, number: int) -> str:
        return f"{self._service_path}/char{number + 2:04x}"  # bleak reads the handle off the path

    def _add(self, path: str, interface: str, **values: Any) -> None:
        self._objects[path] = interface, _variants(values)
        body = [path, {interface: _variants(values)}]
        self._signal("/", _OBJECT_MANAGER, "InterfacesAdded", "oa{sa{sv}}", body)

    def _change(self, path: str, **values: Any) -> None:
        interface, properties = self._objects[path]
        properties |= (changed := _variants(values))
        body = [interface, changed, []]
        self._signal(path, f"{_BUS}.Properties", "PropertiesChanged", "sa{sv}as", body)

    def _signal(
        self, path: str, interface: str, member: str, signature: str, body: list[Any]
    ) -> None:
        self._bus.send(Message.new_signal(path, interface, member, signature, body))


def _variants(values: dict[str, Any]) -> dict[str, Variant]:
    paths = ("Adapter", "Device", "Service")
    return {
        key: Variant("o" if key in paths else _SIGNATURES[type(value)], value)
        for key, value in values.items()
    }


@contextmanager
def private_bus() -> Iterator[str]:
    """Run a dbus-daemon that only this user can reach. Yields its address."""
    if not (program := shutil.which("dbus-daemon")):
        raise DriverError(
            "a simulated BLE device needs the program dbus-daemon. Install the package dbus-daemon "
            "(or dbus), or simulate a serial device such as --device text"
        )
    with tempfile.TemporaryDirectory(prefix="emgd-") as folder:
        address, config = f"unix:path={quote(folder)}/bus", Path(folder, "bus.conf")
        config.write_text(_CONFIG.format(address=address))
        command = [program, "--nofork", "--print-address", f"--config-file={config}"]
        with subprocess.Popen(
            ["/bin/sh", "-c", _UNTIL_INPUT_CLOSES, "sh", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C must not end it before its clients
        ) as bus:
            if not (bus.stdout and bus.stdout.readline()):
                raise DriverError(
                    f"dbus-daemon cannot listen in {folder}. Set TMPDIR to a short, writable path"
                )
            yield address
