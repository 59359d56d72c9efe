"""The daemon's settings: a TOML file, overridden by flags."""

import math
from pathlib import Path
from typing import Any

import msgspec

from emgd.daemon.errors import UsageError
from emgd.daemon.names import DEFAULT_NAME, check_name
from emgd.drivers.samples import MAX_RATE_HZ, MIN_RATE_HZ
from emgd.drivers.text.toml import read_toml
from emgd.models.caution import DEFAULT_CAUTION


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """Each key is also a flag of ``emgd run``."""

    device: str | None = None
    """A profile's name, or the path of a profile file."""
    port: str | None = None
    address: str | None = None
    adapter: str | None = None
    """The Bluetooth adapter, such as ``hci1``."""
    baud: int | None = None
    rate: float | None = None
    """In hertz."""
    model: str | None = None
    name: str = DEFAULT_NAME
    record: str | None = None
    """The folder for recordings."""
    caution: float = DEFAULT_CAUTION
    relock: float | None = None
    """The seconds with no gesture after which the daemon locks."""
    adaptive: bool = True
    """Whether recognition follows slow changes of the signal."""
    network: bool = False
    """Whether other machines can discover the streams."""


def load_config(path: Path | None = None, **flags: Any) -> Config:
    """The file's settings, if there is one, under the flags that are not None.

    Relative paths in the file count from its folder.
    """
    config = Config()
    if path is not None:
        config = read_toml(path, Config)
        paths = {"model": config.model, "record": config.record}
        if config.device and config.device.lower().endswith(".toml"):
            paths["device"] = config.device
        placed = {key: str(path.parent / Path(p).expanduser()) for key, p in paths.items() if p}
        config = msgspec.structs.replace(config, **placed)
    given = {k: str(v) if isinstance(v, Path) else v for k, v in flags.items() if v is not None}
    config = msgspec.structs.replace(config, **given)

    def refuse(key: str, cure: str) -> UsageError:
        where = f"--{key}" if key in given else f"{key} in {path}"
        return UsageError(f"{where} is {getattr(config, key):g}; {cure}")

    if not config.device:
        raise UsageError(
            "no device is named. Pass --device PROFILE, or set device in the configuration file; "
            "emgd devices lists the profiles"
        )
    check_name(config.name)
    if not 0 <= config.caution <= 1:
        raise refuse("caution", "give a value from 0 (quick) to 1 (careful)")
    if config.rate is not None and not MIN_RATE_HZ <= config.rate <= MAX_RATE_HZ:
        raise refuse("rate", f"give the samples a second, from {MIN_RATE_HZ} to {MAX_RATE_HZ}")
    if config.relock is not None and not 0 < config.relock < math.inf:
        raise refuse("relock", "give the seconds with no gesture after which to lock, such as 60")
    if config.baud is not None and config.baud <= 0:
        raise refuse("baud", "give the rate that the board uses, such as 115200")
    return config
