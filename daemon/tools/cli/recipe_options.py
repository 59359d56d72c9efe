"""The options that choose a recipe, change its parts, and say what signal it is to expect."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.cli.option_group import CommandFunction, option_group
from emgd.models.recipes.options import RecipeOptions

if TYPE_CHECKING:
    from emgd.models.recipes.catalog import Recipe

_MOST_CHANNELS = 4096
_PARTS = ("segmenter", "features", "components", "classifier")


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Recipe")


RecipeName = Annotated[
    str, _option("--recipe", "NAME|FILE", "default, envelope, thumb, transient or a TOML file.")
]
Settings = Annotated[
    list[str] | None,
    _option("--set", "KEY=VALUE", "Any setting, such as classifier.k=5. May be repeated."),
]
Channels = Annotated[
    str | None, _option("--channels", "LIST", "The channels to use, from 1, such as 1,2,5-8.")
]
Signal = Annotated[
    str | None, _option("--signal", "raw|envelope", "What the sensor gives. Default: found out.")
]
Mains = Annotated[
    float | None, _option("--mains", "HZ", "50, 60, or 0 for no notch. Default: found out.")
]


def recipe_option_group(default_recipe: str) -> Callable[[CommandFunction], CommandFunction]:
    """A decorator that gives a command these options, in place of ``recipe_options``."""

    def build(
        recipe: RecipeName = default_recipe,
        segmenter: Annotated[
            str | None, _option("--segmenter", "NAME", "five-thresholds, moving-average, windows.")
        ] = None,
        features: Annotated[
            str | None, _option("--features", "LIST", "Features by name, such as rms,wl,ar.")
        ] = None,
        components: Annotated[
            int | None, _option("--components", "N", "Principal components to keep; 0 for no PCA.")
        ] = None,
        classifier: Annotated[
            str | None, _option("--classifier", "NAME", "Such as knn, weighted-knn, svm or lda.")
        ] = None,
        settings: Settings = None,
        channels: Channels = None,
        signal_kind: Signal = None,
        mains: Mains = None,
    ) -> RecipeOptions:
        parts = zip(_PARTS, (segmenter, features, components, classifier), strict=True)
        named = [f"{key}={value}" for key, value in parts if value is not None]
        return parse_options(recipe, [*named, *(settings or ())], channels, signal_kind, mains)

    return option_group("recipe_options", build)


with_recipe_options = recipe_option_group("default")


def parse_options(
    recipe: str, settings: list[str], channels: str | None, signal: str | None, mains: float | None
) -> RecipeOptions:
    kinds: dict[str | None, Literal["raw", "envelope"]] = {"raw": "raw", "envelope": "envelope"}
    kind = kinds.get(signal and signal.casefold())
    if signal is not None and kind is None:
        raise UsageError(f"--signal is {signal!r}. Give raw or envelope")
    if mains not in (None, 0, 50, 60):
        raise UsageError(f"--mains is {mains:g}. Give 50 or 60, or 0 for no notch")
    used = None if channels is None else _parse_channels(channels)
    return RecipeOptions(_load_recipe(recipe, settings), used, kind, mains)


def _parse_channels(text: str) -> tuple[int, ...]:
    channels: set[int] = set()
    for word in re.findall(r"[^,\s]+", text) or [""]:
        found = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", word)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= _MOST_CHANNELS:
            raise UsageError(
                f"--channels is {text!r}. Give channel numbers, counted from 1, such as 1,2,5-8"
            )
        channels.update(range(first, last + 1))
    return tuple(sorted(channels))


def _load_recipe(name_or_path: str, settings: list[str]) -> "Recipe":
    from emgd.drivers.text.toml import convert_table, read_toml
    from emgd.models.recipes.catalog import RECIPES, changed_settings

    name, origin = name_or_path.casefold(), f"--recipe {name_or_path}"
    layers = [_folded(_parse_setting(setting)) for setting in settings]
    if name not in RECIPES and (name.endswith(".toml") or Path(name_or_path).is_file()):
        table = _folded(read_toml(name_or_path, dict[str, Any]))
        name = table.pop("name", None)
        if not isinstance(name, str) or name not in RECIPES:
            raise UsageError(
                f"{name_or_path} does not name the recipe that it changes. Begin it with a line "
                f'such as name = "thumb"; the recipes are {", ".join(RECIPES)}'
            )
        layers.insert(0, table)
    changed = changed_settings(name, *layers)
    if lacking := (changed.keys() - changed_settings(name).keys()).intersection(_PARTS):
        raise UsageError(
            f"the {name} recipe has no {min(lacking)} to change. Add --recipe envelope, thumb or "
            "transient"
        )
    return convert_table(changed, RECIPES[name], origin)


def _parse_setting(setting: str) -> dict[str, Any]:
    """``a.b=1`` as ``{"a": {"b": 1}}``. Text needs no quotes."""
    key, _, text = (word.strip() for word in setting.partition("="))
    if not key or not text:
        raise UsageError(f"{setting!r} sets nothing. Give KEY=VALUE, such as --set classifier.k=5")
    try:
        value: Any = tomllib.loads(f"value = {text.lower()}")["value"]
    except (ValueError, RecursionError):
        value = text
    for word in reversed(key.split(".")):
        value = {word: value}
    return dict(value)


def _folded(table: dict[str, Any]) -> dict[str, Any]:
    """In lower case and with ``_`` in keys, so that a change meets the setting that it replaces."""
    folded = {}
    for written, value in table.items():
        key = written.casefold().replace("-", "_")
        if key in folded:
            raise UsageError(f"the recipe sets {key} twice, once as {written!r}. Remove one")
        if key == "features" and isinstance(value, str):
            value = re.findall(r"[^,+\s\[\]]+", value)
        if isinstance(value, dict):
            value = _folded(value)
        elif isinstance(value, list):
            value = [item.casefold() if isinstance(item, str) else item for item in value]
        folded[key] = value.casefold() if isinstance(value, str) else value
    return folded
