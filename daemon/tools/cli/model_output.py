"""What ``train`` and ``adapt`` share: the file that they write, and what they say of it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.wording import counted

if TYPE_CHECKING:
    from emgd.models.model import Model

Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
]


def check_output(output: Path, recordings: Sequence[Path]) -> None:
    """Refuse, before the work is done, a path that cannot be written or would cost a recording."""
    if not output.parent.is_dir():
        raise UsageError(f"-o {output}: there is no folder {output.parent}. Make it first")
    if output.is_dir():
        raise UsageError(f"-o {output} is a folder. Name a file, such as {output / 'hand.emgd'}")
    if output.is_file() and output.stat().st_size and output.suffix.lower() != ".emgd":
        with output.open("rb") as file:
            is_zip = file.read(2) == b"PK"
        if not is_zip or output.resolve() in [path.resolve() for path in recordings]:
            raise UsageError(
                f"-o {output} would overwrite a file that is no model. Name another, such as "
                f"{output.with_suffix('.emgd')}"
            )


def describe(model: "Model", output: Path) -> str:
    frontend = model.frontend
    unused = [str(c) for c in range(1, frontend.n_channels + 1) if c not in frontend.channels]
    without = f" (not using {', '.join(unused)})" if unused else ""
    hum = f"{frontend.mains_hz:g} Hz hum" if frontend.mains_hz else "no hum"
    gestures = counted(len(model.gestures), "gesture")
    channels = counted(frontend.n_channels, f"{frontend.kind} channel")
    return (
        f"Wrote {output}: recipe {model.recipe}, {gestures}, {channels}{without} at "
        f"{frontend.rate_hz:g} Hz, {hum}"
    )
