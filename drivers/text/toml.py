"""Reads profiles, configuration and recipes into typed structs."""

import difflib
import math
import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from emgd.drivers.errors import DriverError
from emgd.drivers.text.decoding import open_text, reading

MAX_TOML_BYTES = 1_000_000

T = TypeVar("T")

_TOML_WORDS = {
    "str": "text in quotes",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a [list]",
    "object": "a table",
}


def read_toml(path: str | os.PathLike[str], struct_type: type[T]) -> T:
    """Read a TOML file of any encoding as ``struct_type``; see ``convert_table``."""
    path = Path(path)
    with reading(path, MAX_TOML_BYTES), open_text(path) as file:
        text = file.read()
    # Text pasted from a web page is indented with no-break spaces; DOS ends a file with Ctrl-Z.
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a\0")
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise DriverError(f"{path} is not valid TOML: {_explain_syntax(error, text)}") from error
    return convert_table(table, struct_type, str(path))


def convert_table(table: dict[str, Any], struct_type: type[T], origin: str) -> T:
    """Check ``table`` against a struct, or a union of tagged ones; errors name ``origin``.

    Keys and fixed choices match in any letter case, and with ``-`` for ``_``. An unknown one is
    an error that suggests the nearest.
    """
    try:
        table = _respell(table, inspect.type_info(struct_type), "")
        return msgspec.convert(table, struct_type, str_keys=True, dec_hook=_from_text)
    except msgspec.ValidationError as error:
        raise DriverError(f"{origin}: {_explain_value(str(error))}") from error
    except DriverError as error:
        raise DriverError(f"{origin}: {error}") from error


def _from_text(kind: type, value: Any) -> Any:
    if kind is not Path or not isinstance(value, str):
        raise TypeError(f"Expected `str`, got `{type(value).__name__}`")
    return Path(value)


def _respell(value: Any, kind: inspect.Type, key: str) -> Any:
    """``value`` with its keys and choices spelled as ``kind`` spells them."""
    if isinstance(value, float) and math.isnan(value):
        raise DriverError(f"{key} is nan. Give a number")
    kinds = list(_alternatives(kind))
    structs = [one for one in kinds if isinstance(one, inspect.StructType)]
    if isinstance(value, dict) and structs:
        return _respell_table(value, structs, f"{key}." if key else "")
    if isinstance(value, str) and not any(isinstance(one, inspect.StrType) for one in kinds):
        choices = [choice for one in kinds for choice in _choices(one)]
        return _match(value, choices, f"{key} cannot be {value!r}") if choices else value
    for one in kinds:
        if isinstance(value, list) and isinstance(one, inspect.CollectionType):
            return [_respell(item, one.item_type, key) for item in value]
        if isinstance(value, dict) and isinstance(one, inspect.DictType):
            return {k: _respell(item, one.value_type, f"{key}.{k}") for k, item in value.items()}
    return value


def _respell_table(
    table: dict[str, Any], structs: list[inspect.StructType], prefix: str
) -> dict[str, Any]:
    struct, tag_field = structs[0], structs[0].tag_field
    kinds: dict[str, inspect.Type] = {}
    if tag_field is not None:
        by_tag = {str(one.tag): one for one in structs}
        tag = next((item for key, item in table.items() if _fold(key) == _fold(tag_field)), None)
        if tag is not None:
            struct = by_tag[_match(str(tag), by_tag, f"{prefix}{tag_field} cannot be {tag!r}")]
        elif len(structs) > 1:
            raise DriverError(f"{prefix}{tag_field} is missing. Set it to {' or '.join(by_tag)}")
        kinds[tag_field] = inspect.LiteralType((struct.tag,))
    kinds |= {field.encode_name: field.type for field in struct.fields}
    respelled: dict[str, Any] = {}
    for written, item in table.items():
        key = _match(written, kinds, f"unknown key {prefix + written!r}")
        if key in respelled:
            raise DriverError(f"{prefix}{key} is set twice, once as {written!r}. Remove one")
        respelled[key] = _respell(item, kinds[key], prefix + key)
    return respelled


def _alternatives(kind: inspect.Type) -> Iterable[inspect.Type]:
    if isinstance(kind, inspect.Metadata):
        return _alternatives(kind.type)
    if isinstance(kind, inspect.UnionType):
        return [one for member in kind.types for one in _alternatives(member)]
    return [kind]


def _choices(kind: inspect.Type) -> list[str]:
    values: Iterable[object] = ()
    if isinstance(kind, inspect.LiteralType):
        values = kind.values
    elif isinstance(kind, inspect.EnumType):
        values = (member.value for member in kind.cls)
    return [value for value in values if isinstance(value, str)]


def _fold(word: str) -> str:
    return word.strip().casefold().replace("-", "_")


def _match(written: str, known: Iterable[str], complaint: str) -> str:
    names = list(known)
    if written in names:
        return written
    by_fold, word = {_fold(name): name for name in names}, _fold(written)
    if word in by_fold:
        return by_fold[word]
    nearest = [fold for fold in by_fold if fold.startswith(f"{word}_")]  # the unit was left off
    nearest += difflib.get_close_matches(word, by_fold, n=1)
    if nearest:
        raise DriverError(f"{complaint}. Did you mean {by_fold[nearest[0]]!r}?")
    raise DriverError(f"{complaint}. Choose from: {', '.join(names) or 'nothing'}")


def _explain_value(message: str) -> str:
    """Put msgspec's complaint in the words of someone who writes TOML."""
    complaint, _, place = message.partition(" - at `$")
    key = place.strip(".`")
    if missing := re.fullmatch(r"Object missing required field `(.*)`", complaint):
        return f"{f'{key}.' if key else ''}{missing[1]} is missing. Add it"

    def plain(types: re.Match[str]) -> str:
        names = [name for name in types[1].split(" | ") if name != "null"]
        return " or ".join(_TOML_WORDS.get(name, name) for name in names)

    if complaint.startswith("Expected `"):
        complaint = re.sub("`(.*?)`", plain, complaint)
        return f"{key} must be {complaint.removeprefix('Expected ').replace(', got', ', not')}"
    return f"{key}: {complaint}" if key else complaint


def _explain_syntax(error: Exception, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:80]
    cure = 'Write each setting as key = 1.5 or key = "text", and begin a comment with #'
    if re.search("[“”„‘’]", line):
        cure = 'Use straight quotes (")'
    elif re.search(r"=\s*-?\d+,\d", line):
        cure = "Write numbers with a decimal point, and a list in [brackets]"
    elif re.search(r"=\s*(True|False|TRUE|FALSE)", line):
        cure = "Write true and false in lower case"
    elif "\\" in line:
        cure = "Put text that holds a backslash in 'single quotes'"
    return f"{error}, in {line!r}. {cure}"
