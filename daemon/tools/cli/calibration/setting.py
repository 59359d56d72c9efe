"""Finds the signal for a terminal calibration: a running daemon, a device, or the simulation."""

import os
import shlex
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args

from emgd.daemon.config import Config, load_config
from emgd.daemon.control import NoDaemonError, Status, read_status
from emgd.daemon.errors import UsageError
from emgd.daemon.names import DEFAULT_NAME
from emgd.daemon.runtime.model_store import model_path
from emgd.daemon.service.child import child_daemon
from emgd.daemon.tools.calibration.cues import follow_cues
from emgd.daemon.tools.calibration.outcome import model_of_daemon
from emgd.daemon.tools.calibration.session import default_folder
from emgd.daemon.tools.cli.model_output import check_output
from emgd.models.caution import DEFAULT_CAUTION
from emgd.models.errors import ModelError
from emgd.models.model import Model
from emgd.models.model_file import load_model


class Setting(NamedTuple):
    """Where the signal comes from, and where the results go."""

    name: str
    """The daemon that is being calibrated, running or not."""
    source: str
    """The daemon that gives the signal: ``name``, or a private one that only reads the device."""
    folder: Path
    output: Path | None
    """A file for the model, beside any that a running daemon keeps."""
    gestures: tuple[str, ...]
    wake: str | None
    """Those of the present model."""
    present: Model | None
    """The model to adapt, in the short form."""
    next_step: str
    is_simulated: bool = False


@contextmanager
def open_setting(
    config_path: Path | None,
    name: str | None,
    model: Path | None,
    flags: dict[str, Any],
    is_short: bool,
) -> Iterator[Setting]:
    """``flags`` are those of ``emgd run`` that open a device, and its caution."""
    given = [f"--{key}" for key, value in flags.items() if value is not None]
    config = None
    if set(given) - {"--caution"} or config_path:
        config = load_config(config_path, name=name, model=model, **flags)
    name = config.name if config else name or DEFAULT_NAME
    try:
        status = read_status(name)
    except NoDaemonError as error:
        if config is None:
            raise UsageError(
                f"{error}. Or name the device here (--device PROFILE --port PATH), or try it "
                "with no hardware (--simulate)"
            ) from error
    else:
        if given:
            raise UsageError(
                f"the daemon {name} is already running, on {status.device}. Leave out "
                f"{' and '.join(given)} to calibrate it, or give another --name"
            )
        if model:
            check_output(model, ())
        yield _of_daemon(status, model and model.absolute(), is_short)
        return
    with _of_device(config, is_short) as setting:
        yield setting


@contextmanager
def simulated_setting(
    device: str, is_short: bool, wake: str | None, caution: float | None
) -> Iterator[Setting]:
    """A simulated wearer who follows the cues, on a daemon that vanishes afterwards."""
    from emgd.daemon.tools.demo.rig import DemoDevice, lsl_on_loopback, running_rig

    devices = get_args(DemoDevice)
    if device not in devices:
        raise UsageError(
            f"--simulate has no device {device}. Leave out --device, or give one of: "
            + ", ".join(devices)
        )
    run_options = [] if caution is None else ["--caution", str(caution)]
    with (
        lsl_on_loopback(),
        running_rig(
            cast(DemoDevice, device), is_trained=is_short, wake=wake, run_options=run_options
        ) as rig,
        follow_cues(rig.name, rig.perform),
    ):
        yield _of_daemon(read_status(rig.name), None, is_short)._replace(
            folder=default_folder("simulated"),
            is_simulated=True,
            next_step="the simulated daemon is gone now. Watch one live with: emgd demo --monitor",
        )


def _of_daemon(status: Status, output: Path | None, is_short: bool) -> Setting:
    name = status.name
    if is_short and status.model is None:
        raise _nothing_to_adapt(f"the daemon {name} has none")
    return Setting(
        name,
        name,
        default_folder(name),
        output,
        status.model.gestures if status.model else (),
        status.model.wake_gesture if status.model else None,
        model_of_daemon(name) if is_short else None,
        shlex.join(["emgd", "listen", *_name_flag(name)]),
    )


@contextmanager
def _of_device(config: Config, is_short: bool) -> Iterator[Setting]:
    output = model_path(config)
    try:
        present = load_model(output)
    except ModelError as error:
        if is_short:
            raise _nothing_to_adapt(f"there is no usable one at {output}") from error
        present = None
    if config.model:
        check_output(output, ())
    run = ["emgd", "run", *_device_flags(config), *_name_flag(config.name)]
    with _own_daemon(_device_flags(config)) as source:
        yield Setting(
            config.name,
            source,
            default_folder(config.name),
            output,
            present.gestures if present else (),
            present.wake_gesture if present else None,
            present if is_short else None,
            shlex.join([*run, "--model", config.model] if config.model else run),
        )


@contextmanager
def _own_daemon(options: list[str]) -> Iterator[str]:
    """Yields the name of a daemon that only reads the device: with no model it moves nothing."""
    name = f"calibrate-{os.getpid()}"
    with child_daemon(name, options, {}) as child:
        while not _running(name):
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(0.1)
                raise UsageError(child.log().removeprefix("emgd: "))
        yield name


def _running(name: str) -> Status | None:
    try:
        return read_status(name)
    except NoDaemonError:
        return None


def _device_flags(config: Config) -> list[str]:
    keys = ("device", "port", "address", "adapter", "baud", "rate")
    values = {key: getattr(config, key) for key in keys}
    values["caution"] = None if config.caution == DEFAULT_CAUTION else config.caution
    pairs = [(f"--{key}", str(value)) for key, value in values.items() if value is not None]
    flags = [word for pair in pairs for word in pair]
    return [*flags, "--network"] if config.network else flags


def _nothing_to_adapt(reason: str) -> UsageError:
    return UsageError(f"--short adapts the present model, but {reason}. Leave out --short")


def _name_flag(name: str) -> list[str]:
    return [] if name == DEFAULT_NAME else ["--name", name]
