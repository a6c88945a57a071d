"""Machine code on disk, one file for each key. Whatever is wrong with it is a miss.

Numba's own cache is not used: it notices only edits to a kernel's own file, and after a failed or
concurrent write its index can point at the code for other argument types. Here there is no index.
A file is named after its key, is replaced whole, and begins with a checksum of key and contents.
"""

import hashlib
import os
import secrets
import sys
import time
from contextlib import suppress
from pathlib import Path

_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
#: Entries unused for this long belong to releases that are gone.
_KEPT_SECONDS = 90 * 86400


def folders() -> list[Path]:
    """Return where to look, in order. An entry is saved in the first that can be written."""
    if chosen := os.environ.get("BLOCKCOST_CACHE_DIR"):
        return [Path(chosen)]
    if numbas := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(numbas, "blockcost")]
    beside_source = Path(__file__).with_name("__pycache__")
    try:
        return [_users_cache() / "blockcost", beside_source]
    except RuntimeError:  # The user has no home.
        return [beside_source]


def _users_cache() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def load(key: str) -> bytes | None:
    """Return what was saved under `key`, if it is there and intact."""
    for folder in folders():
        path = folder / f"{key}{_SUFFIX}"
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:_CHECKSUM_BYTES] == _checksum(key, contents := stored[_CHECKSUM_BYTES:]):
                with suppress(OSError):
                    os.utime(path)
                return contents
    return None


def save(key: str, contents: bytes) -> None:
    """Store `contents` if that is possible."""
    for folder in folders():
        scratch = folder / f"{secrets.token_hex(8)}.part{_SUFFIX}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(_checksum(key, contents) + contents)
            scratch.replace(folder / f"{key}{_SUFFIX}")
        except OSError:
            with suppress(OSError):
                scratch.unlink()
        else:
            _remove_unused(folder)
            return


def _checksum(key: str, contents: bytes) -> bytes:
    return hashlib.sha256(key.encode() + contents).digest()


def _remove_unused(folder: Path) -> None:
    with suppress(OSError):
        for path in folder.glob(f"*{_SUFFIX}"):
            if time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                path.unlink()
