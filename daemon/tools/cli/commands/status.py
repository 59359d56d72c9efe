"""``emgd status``"""

import json
import sys
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from emgd.daemon.names import DEFAULT_NAME, check_name
from emgd.daemon.tools.cli.run_options import NameOption

if TYPE_CHECKING:
    from emgd.daemon.control import Status

_HUM_CURE = "Unplug any charger, and check the reference electrode"


def command(
    name: NameOption = DEFAULT_NAME,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show the health and counters of a running daemon.

    The exit status is 1 if it is absent or has a fault.
    """
    import msgspec

    from emgd.daemon.control import NoDaemonError, read_status

    try:
        status = read_status(check_name(name))
    except NoDaemonError as error:
        print(f"emgd: {error}", file=sys.stderr)
        if as_json:
            absent = {"name": name, "healthy": False, "fault": "no-daemon", "detail": str(error)}
            print(json.dumps(absent))
        raise typer.Exit(1) from None
    if as_json:
        print(json.dumps(msgspec.to_builtins(status)))
    else:
        print("\n".join(f"{title:11}{text}" for title, text in _rows(status)))
    raise typer.Exit(0 if status.healthy else 1)


def _rows(status: "Status") -> list[tuple[str, str]]:
    state = f"FAULT {status.fault}: {status.detail}"
    if status.healthy:
        state = f"ready, holding {status.gesture}" if status.gesture else "ready"
        state = "ready, but locked" if status.locked else state
    signal = "not known yet"
    if status.rate_hz:
        measured = f"{status.measured_rate_hz:g} Hz" if status.measured_rate_hz else "not yet"
        signal = f"{status.n_channels} × {status.rate_hz:g} Hz (measured: {measured})"
    rows = [
        ("Daemon", f"{status.name}, process {status.pid}, up {timedelta(0, int(status.uptime_s))}"),
        ("State", state),
        ("Lock", _describe_lock(status)),
        *([("Advice", status.advice)] if status.advice else []),
        ("Device", f"{status.device}; reconnects: {status.reconnects}"),
        ("Signal", signal),
        *_channel_rows(status.quality),
        *(
            [("Hum", f"{status.hum_hz:g} Hz is being removed. {_HUM_CURE}")]
            if status.hum_hz
            else []
        ),
        (
            "Samples",
            f"{status.samples} received, {status.lost_samples} lost ({status.bridged_samples} "
            f"bridged), {status.overrun_samples} overrun, {status.skipped_samples} skipped",
        ),
        (
            "Link",
            f"{status.repeated_packets} packets repeated, {status.reordered_packets} out of order; "
            f"{status.junk_bytes} junk bytes",
        ),
        ("Lag", f"{status.lag_ms:.1f} ms, at worst {status.worst_lag_ms:.1f} ms"),
    ]
    if model := status.model:
        where = model.path or "in memory only"
        rows.append(("Model", f"{where} ({model.recipe} recipe, caution {model.caution:g})"))
        rows.append(("Gestures", ", ".join(model.gestures)))
    else:
        rows.append(("Model", "none. Make one with: emgd calibrate"))
    if status.recording_error:
        rows.append(("Recording", f"STOPPED: {status.recording_error}"))
    elif status.recording:
        rows.append(("Recording", status.recording))
    if status.unrecorded_samples:
        rows.append(("", f"{status.unrecorded_samples} samples left out: the disk is too slow"))
    if status.dropped_log_lines:
        rows.append(("Log", f"{status.dropped_log_lines} lines dropped: nothing was reading it"))
    return rows


def _describe_lock(status: "Status") -> str:
    if status.locked:
        wake = status.model and status.model.wake_gesture
        return f"locked. To unlock, {f'make the gesture {wake} or ' if wake else ''}run emgd unlock"
    return f"open; locks after {status.relock_s:g} s with no gesture" if status.relock_s else "open"


def _channel_rows(quality: tuple[str, ...]) -> list[tuple[str, str]]:
    good = [str(number) for number, verdict in enumerate(quality, 1) if verdict == "good"]
    rows = [("Channels", f"good: {', '.join(good) or 'none'}" if quality else "no samples")]
    if len(good) < len(quality):
        from emgd.models.signal.quality import ADVICE

        for bad, advice in ADVICE.items():
            rows += [("", f"channel {n} {advice}") for n, q in enumerate(quality, 1) if q == bad]
    return rows
