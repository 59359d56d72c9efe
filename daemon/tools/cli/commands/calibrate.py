"""``emgd calibrate``"""

from pathlib import Path
from typing import Annotated, Any

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.signals import stop_as_on_ctrl_c
from emgd.daemon.tools.cli.recipe_options import with_recipe_options
from emgd.daemon.tools.cli.run_options import (
    AdapterOption,
    AddressOption,
    BaudOption,
    ConfigOption,
    DeviceOption,
    NetworkOption,
    PortOption,
    RateOption,
)
from emgd.daemon.tools.cli.study_options import refuse_options
from emgd.models.caution import check_caution
from emgd.models.recipes.options import RecipeOptions


def _option(*flags: str, metavar: str | None = None, text: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="Calibration")


@with_recipe_options
def command(
    context: typer.Context,
    recipe_options: RecipeOptions,
    gestures: Annotated[
        str | None,
        _option(
            "--gestures",
            metavar="LIST",
            text="Your own names, with commas between; or wrist, thumb or ten. "
            "Default: those of the present model, else wrist.",
        ),
    ] = None,
    wake: Annotated[
        str | None,
        _option("--wake", metavar="GESTURE", text="A brief gesture to lock and unlock with."),
    ] = None,
    one_gesture: Annotated[
        bool, _option("--one-gesture", text="Allow a switch: one gesture against rest.")
    ] = False,
    repetitions: Annotated[
        int | None, _option("--repetitions", metavar="N", text="Of each gesture. Default: 4.")
    ] = None,
    hold: Annotated[
        float | None, _option("--hold", metavar="SECONDS", text="For each gesture. Default: 2.")
    ] = None,
    no_movement: Annotated[
        bool, _option("--no-movement", text="Skip the minute of everyday movement.")
    ] = False,
    caution: Annotated[
        float | None,
        _option("--caution", metavar="0..1", text="Judge at this, if no daemon is running."),
    ] = None,
    short: Annotated[
        bool, _option("--short", text="Adapt the present model, from one repetition of each.")
    ] = False,
    resume: Annotated[
        list[Path] | None,
        _option("--resume", metavar="FILE", text="Record only what this recording still lacks."),
    ] = None,
    model: Annotated[
        Path | None,
        _option("--model", "-o", metavar="MODEL", text="Store it here. Default: as emgd run."),
    ] = None,
    simulate: Annotated[
        bool,
        _option("--simulate", text="Try it on a simulated wearer, and a --device of emgd demo."),
    ] = False,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The daemon. Default: emgd.")
    ] = None,
    config: ConfigOption = None,
    device: DeviceOption = None,
    port: PortOption = None,
    address: AddressOption = None,
    adapter: AdapterOption = None,
    baud: BaudOption = None,
    rate: RateOption = None,
    network: NetworkOption = None,
) -> None:
    """Check the electrodes, cue gestures and everyday movement, and train: about three minutes.

    The signal comes from the running daemon, which then takes the new model. If none is running,
    name the device as for emgd run. The previous model is kept.

    Example: emgd calibrate --gestures fist,open,pinch --wake snap
    """
    from emgd.daemon.tools.calibration.plan import PlanOptions

    flags: dict[str, object] = {"port": port, "address": address}
    flags |= {"adapter": adapter, "baud": baud, "rate": rate}
    own = {**flags, "config": config, "name": name, "model": model}
    if simulate and (given := [f"--{flag}" for flag, value in own.items() if value is not None]):
        raise UsageError(
            f"--simulate brings its own device and daemon. Leave out {', '.join(given)}"
        )
    if short:
        reason = "--short keeps the present model's recipe and gestures, and cues each once"
        refuse_options(context, reason, "gestures", "repetitions", "wake", "one_gesture")
    options = PlanOptions(gestures, repetitions, hold, short, wake, not no_movement, one_gesture)
    options.plan()  # refuses a bad plan before any device is opened
    if caution is not None:
        check_caution(caution)
    from emgd.daemon.tools.cli.calibration.setting import open_setting, simulated_setting
    from emgd.daemon.tools.cli.calibration.terminal import calibrate

    stop_as_on_ctrl_c()
    flags = {"device": device, **flags, "network": network, "caution": caution}
    with (
        simulated_setting(device or "text", short, wake, caution)
        if simulate
        else open_setting(config, name, model, flags, short)
    ) as setting:
        plan = options.plan(setting.gestures, setting.wake)
        raise typer.Exit(calibrate(setting, plan, resume or [], recipe_options))
