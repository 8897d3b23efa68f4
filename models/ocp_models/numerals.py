"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

from __future__ import annotations

import re

from ocp_models.spelling import MINUS_SIGNS

_PLAIN = str.maketrans({**dict.fromkeys(MINUS_SIGNS, "-"), **dict.fromkeys("\xa0\u202f\u2009'’", " ")})
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?: [0-9]{{3}})+)(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
        rf"|[{mark}][0-9]+(?:[eE][+-]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[{mark}][0-9]*)?)"
    )
    for mark, group in (".,", ",.")
}


def meanings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark, "." or ",", that can read it."""
    text = text.translate(_PLAIN).strip()
    divisor = 1
    if text.endswith("%"):
        text, divisor = text[:-1].strip(), 100
    elif fraction := re.fullmatch(r"([+-]?[0-9]+) */ *([1-9][0-9]{0,15})", text):
        text, divisor = fraction[1], int(fraction[2])
    return {
        mark: float(text.replace(" ", "").replace(group, "").replace(",", ".")) / divisor
        for mark, group in (".,", ",.")
        if _FORMS[mark].fullmatch(text)
    }
