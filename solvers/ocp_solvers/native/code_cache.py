"""Machine code kept in the user's cache folder, so that a new process need not compile ocp's own loops again.

A file is used only if it is this user's and its checksum holds. Without a folder that can be written, nothing is kept.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from ocp_models.errors import InputError
from ocp_models.text.atomic import replace_all


def cached(source: str, compile_it: Callable[[], bytes]) -> bytes:
    """`source` is all that the code depends on."""
    key = sha256(source.encode()).digest()
    if not (folder := _folder()):
        return compile_it()
    path = folder / f"{key.hex()}.code"
    with suppress(OSError), path.open("rb") as file:
        checksum, code = file.read(len(key)), file.read()
        is_own = sys.platform == "win32" or os.fstat(file.fileno()).st_uid == os.geteuid()
        if is_own and checksum == sha256(key + code).digest():
            return code
    code = compile_it()
    with suppress(OSError, InputError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        replace_all({path: sha256(key + code).digest() + code})
    return code


def _folder() -> Path | None:
    """None for a user who has no home."""
    caches = Path(os.getenv("XDG_CACHE_HOME") or os.getenv("LOCALAPPDATA") or os.path.expanduser("~/.cache"))
    return caches / "ocp" if caches.is_absolute() else None
