"""A model file to its tables. TOML, and what people type that TOML 1.0 would refuse."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from ocp_models import limits
from ocp_models.errors import InputError
from ocp_models.spelling import MINUS_SIGNS, quoted
from ocp_models.textfile import decode, read_bytes

_PIECE = re.compile(
    r"""(?P<keep>\#[^\n]*|\"\"\"(?:\\.|[^\\])*?\"{3,5}|'''.*?'{3,5})
    |"(?P<half>[^"\n\\“”]*)[“”](?=[ \t]*(?:[,}\]][^"\n]*)?(?:\n|\Z))
    |(?P<string>"(?:\\.|[^"\\\n])*"|'[^'\n]*')
    |[“”„](?P<curly>[^"“”\n]*)["“”]
    |[‘’](?P<single>[^"‘’\n]*)[‘’]
    |(?P<word>[\w\u0300-\u036f-]+)(?P<key>[ \t]*[=.])?
    """,
    re.VERBOSE | re.DOTALL,
)
_TYPOGRAPHIC = str.maketrans({**dict.fromkeys(MINUS_SIGNS, "-"), **dict.fromkeys("\xa0\u2009\u202f\u3000", " ")})


def read_text(path: Path) -> str:
    return decode(read_bytes(path, limits.MODEL_BYTES), path)


def read_document(path: Path) -> dict[str, Any]:
    text = _strict(read_text(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explained(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: brackets nested too deeply, or a number too long. Shorten it.") from None


def _strict(text: str) -> str:
    """`text` with Greek keys quoted and typographic quotes, signs and spaces made plain. Strings stay as they are."""
    if text.isascii():
        return text
    pieces, end = [], 0
    for match in _PIECE.finditer(text):
        piece = match[0]
        inside = next((match[group] for group in ("half", "curly", "single") if match[group] is not None), None)
        if inside is not None:
            piece = f'"{inside}"'
        elif match["key"] and not match["word"].isascii():
            piece = f'"{match["word"]}"{match["key"]}'
        pieces += [text[end : match.start()].translate(_TYPOGRAPHIC), piece]
        end = match.end()
    return "".join(pieces) + text[end:].translate(_TYPOGRAPHIC)


def _explained(message: str, text: str) -> str:
    """The TOML reader's complaint, with the line and the likely remedy."""
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    lines = text.rstrip("\n").split("\n")
    row = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line = lines[row - 1].partition("#")[0].strip()[:1000]
    key, _, value = (part.strip() for part in line.partition("="))
    if "overwrite" in message or "twice" in message or "Duplicate" in message:
        remedy = "This name is given twice; keep one."
    elif re.search(r"= *-?\d+,\d", line):
        remedy = "Decimals take a point, and thousands no mark: " + re.sub(r"(?<=\d),(?=\d)", ".", line)
    elif re.search(r"= *-?\.\d", line):
        remedy = "Write the leading zero: " + re.sub(r"(?<!\d)\.(?=\d)", "0.", line)
    elif derivative := re.fullmatch(r"d(\w+) */ *dt|(\w+)['′’]", key):
        remedy = f'Under [dynamics] the key is the state alone: {derivative[1] or derivative[2]} = "...".'
    elif "\\" in line:
        remedy = "Put text that holds a backslash in single quotes."
    elif value and value[0] not in "\"'{[":
        remedy = f'Put an expression or text in double quotes: {key} = "{value}"'
    else:
        remedy = 'Each line is a [table], name = number, name = "text" or name = { key = value }.'
    cause = message[: place.start()] if place else message
    return f"line {row}, {quoted(line)}: not valid TOML ({cause}). {remedy}"
