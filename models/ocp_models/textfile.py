"""Files as editors and spreadsheets save them: the one place where bytes become text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ocp_models.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A lone high letter as a key or a column name is a Greek parameter (Windows-1253), not an accented word.
_GREEK_NAME = re.compile(rb'(?:^|[,;\t\r\n]) *"?[\xc1-\xd6\xd8\xd9\xe1-\xf9](?:\d+|_\w+)?"? *(?:[=,;\t\r\n]|$)')


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if path.is_dir() else getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}). Give a readable file.") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 10**6} MB. Check that it is the right file.")
    return data


def decode(data: bytes, path: Path) -> str:
    """The text of `data`, with every kind of line end as a newline."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: not text in UTF-8, UTF-16 or a Windows code page. Save it as UTF-8.")
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data:
        return "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1253" if _GREEK_NAME.search(data) else "cp1252"
    return "utf-8"
