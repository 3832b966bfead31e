"""JSON read into typed structures, with errors that name the place and the cause."""

import json
import re
from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

from micbench.errors import InputError, suggestion
from micbench.formats.io.files import PathLike, check_values
from micbench.formats.io.text import read_text

T = TypeVar("T")

_TYPE_WORDS = {
    "str": "text",
    "float": "a number",
    "int": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "an object",
}


def read_json_text(path: PathLike) -> str:
    text = read_text(path)
    check_values(sum(map(text.count, ",[{")), path)
    return text


def parse_json(text: str, file: PathLike) -> Any:
    """Plain values. A key that an object has twice is an error, since one of its values would be lost."""
    if not text.strip():
        raise InputError("the file is empty", file)
    doubled: list[tuple[dict[str, Any], str]] = []

    def to_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result = dict(pairs)
        if len(result) < len(pairs) and not doubled:
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    doubled.append((result, key))
                seen.add(key)
        return result

    try:
        value = json.loads(text, object_pairs_hook=to_dict, parse_int=float)
        if doubled:
            owner, key = doubled[0]
            place = (_path_to(owner, value) or "").lstrip(".") or "top level"
            raise InputError(f"duplicate key: {key!r} is given twice", file, place)
    except json.JSONDecodeError as error:
        unclosed = text.count("{") > text.count("}")
        at_end = re.fullmatch(r"[\w.+-]*\s*", text[error.pos :]) or error.msg.startswith("Unterminated")
        cause = "the file is cut off: the JSON ends early" if unclosed and at_end else "not valid JSON"
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{cause} ({error.msg.removesuffix(' at')})", file, place) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply", file) from None
    return value


def _path_to(target: object, value: object) -> str | None:
    if value is target:
        return ""
    children: Iterable[tuple[str, object]] = ()
    if isinstance(value, dict):
        children = ((f".{key}", child) for key, child in value.items())
    elif isinstance(value, list):
        children = ((f"[{index}]", child) for index, child in enumerate(value))
    for step, child in children:
        if (rest := _path_to(target, child)) is not None:
            return step + rest
    return None


def convert(value: object, shape: type[T], file: PathLike | None, root: str = "") -> T:
    """Plain values as `shape`, whose fields may be structures and lists of them."""
    try:
        return msgspec.convert(value, shape)
    except UnicodeError:
        raise InputError("a text holds half of a Unicode character", file, root or None) from None
    except msgspec.ValidationError as error:
        found = re.fullmatch(r"(.*?)(?: - at `\$([\w.\[\]]*)`)?", str(error), re.DOTALL)
        message, path = (found[1], found[2] or "") if found else (str(error), "")
        place = (root + path).lstrip(".") or "top level"
        raise InputError(_in_plain_words(message, shape, path), file, place) from None


def _in_plain_words(message: str, shape: type, path: str) -> str:
    if found := re.fullmatch(r"Object contains unknown field `(.*)`", message, re.DOTALL):
        keys = [field.encode_name for field in _type_at(shape, path).fields]
        return f"unknown key {found[1]!r}{suggestion(found[1].lower(), keys)}"
    if found := re.fullmatch(r"Object missing required field `(.*)`", message):
        return f"the key {found[1]!r} is missing"
    if found := re.fullmatch(r"Invalid enum value (.*)", message, re.DOTALL):
        return f"{found[1]} is not {' or '.join(map(repr, _type_at(shape, path).values))}"
    if found := re.fullmatch(r"Expected `(\w+)[^`]*`, got `(\w+)`", message):
        wanted, got = (_TYPE_WORDS.get(word, word) for word in found.groups())
        return f"expected {wanted}, found {got}"
    return message


def _type_at(shape: type, path: str) -> Any:
    from msgspec.inspect import type_info

    info: Any = type_info(shape)
    for key in re.findall(r"\.(\w+)|\[", path):
        info = (
            next(field.type for field in info.fields if field.encode_name == key) if key else info.item_type
        )
    return info
