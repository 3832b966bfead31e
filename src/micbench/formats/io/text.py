"""The one place that turns a file's bytes into text, and that tells the user what a reader assumed."""

import codecs
import logging
import re
import tomllib
from typing import Any

from micbench.errors import InputError
from micbench.formats.io.files import PathLike, read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Another code page, read as Windows-1252, shows as rare signs, signs inside words or runs of accents.
_NOT_WESTERN = re.compile(
    "[^\x00-\x7fÀ-ÿœŒ€£°ºª§«»¿¡·²³\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u2026]"
    "|[A-Za-zÀ-ÿ][£²³§×÷\u2013\u2014\u2018\u201c\u201d\u2026]+[a-zà-ÿ]|[£³][a-zà-ÿ]|[À-ÿ]{3}|[ÃÂ][\xa0-\xbf]"
)


def note(file: PathLike, message: str) -> None:
    """Say what was assumed or left out. It goes to standard error unless the caller has set up logging."""
    logging.getLogger("micbench.formats").warning("note: %s: %s", file, message)


def read_text(path: PathLike) -> str:
    return decode(read_bytes(path), path)


def parse_toml(data: bytes, file: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(re.sub("\r+\n?", "\n", decode(data, file)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}", file) from None


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark states, or that the zero bytes of UTF-16 and UTF-32 show."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    return {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def decode(data: bytes, file: PathLike, latin_1: bool = False) -> str:
    """Text without its byte-order mark. Line ends stay as they are.

    `latin_1` says that the format prescribes Latin-1, so nothing is guessed for a file that is not Unicode.
    """
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if error.reason in ("unexpected end of data", "truncated data"):
            raise InputError("the file is cut off inside a character", file, f"byte {error.start}") from None
        if encoding:
            raise InputError(f"damaged {encoding.upper()} text", file, f"byte {error.start}") from None
        text = data.decode("latin-1") if latin_1 else _western(data, file)
    if "\x00" in text:
        raise InputError("not a text file: it holds zero bytes", file, _line_of(text, text.index("\x00")))
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _western(data: bytes, file: PathLike) -> str:
    text = data.decode("cp1252", errors="replace")
    if "\x00" in text:
        return text
    if odd := _NOT_WESTERN.search(text):
        cause = "the encoding is not UTF-8, and its code page is ambiguous; save the file as UTF-8"
        raise InputError(cause, file, _line_of(text, odd.start()))
    note(
        file,
        "the encoding is not UTF-8, so it was read as Windows-1252; if names look wrong, save it as UTF-8",
    )
    return text


def _line_of(text: str, offset: int) -> str:
    line = text.count("\n", 0, offset) + 1
    return f"line {line}"
