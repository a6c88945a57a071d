"""Reading users' text files, and writing ours so that none is ever half-written."""

import codecs
import io
import itertools
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias

from .errors import InputError, shown
from .feedback import warn

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
#: Kana and the first level of each standard's characters. Korean's range lies within Chinese's.
_EAST_ASIAN_LETTERS = {
    "cp932": rb"[\x81-\x98][\x40-\xfc]",
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
}
_CYRILLIC_LETTER = re.compile(rb"[\xc0-\xff\xa8\xb8\xb9]")
_DAMAGED_UTF8 = "UTF-8 with a few stray bytes"
#: Bytes that Windows leaves unused, or that are accents in DOS and in Windows follow no letter.
_DOS_LETTER = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[A-Za-z][\x82-\x84\x87-\x89]|[a-z]\x94[a-z]")


def as_path(path: object) -> Path:
    """Return `path` as a `Path`, refusing what cannot be one."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{shown(path)} is not a path; give the name of a file or folder")
    return Path(path)


@contextmanager
def os_errors(path: Path, action: str) -> Iterator[None]:
    """Turn what the operating system refuses into a message that names the path."""
    try:
        yield
    except OSError as error:
        reason = (error.strerror or str(error)).lower()
        raise InputError(f"{path}: cannot {action} ({reason}); check the path") from None


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file of at most `limit` bytes that is not empty."""
    with os_errors(path, "read this file"), path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise InputError(
            f"{path}: larger than the limit of {limit >> 20} MB; is it the right file?"
        )
    if not data.strip():
        raise InputError(f"{path}: the file is empty; is it the right one?")
    return data


def encoding_of(data: bytes) -> str:
    """Name the encoding of text: by its mark, as strict UTF-8, and only then by its letters.

    `data` may be just the beginning of a file.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if b"\0" in head:
        for encoding, high_bytes in [("utf-16-le", head[1::2]), ("utf-16-be", head[::2])]:
            if 0.6 * len(high_bytes) < high_bytes.count(0) == head.count(0):
                return encoding
        # Fixed-width exports pad their text with NULs, but have no other control characters.
        if re.search(rb"[\x01-\x08\x0e-\x19]", head) or 2 * head.count(0) > len(head):
            raise InputError("this is a binary file, not text; is it the right one?")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return _legacy_encoding(data)
    return "utf-8"


def _legacy_encoding(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # A detector has too little to go on in a table with a few names, so the commonest code pages
    # are told by the ranges of bytes that their everyday letters use.
    lines = itertools.islice((line for line in io.BytesIO(data) if not line.isascii()), 10_000)
    runs = re.findall(rb"[\x40-\xff]+", b"".join(line[:10_000] for line in lines))
    words = b" ".join(word for word in dict.fromkeys(runs) if not word.isascii())
    high = sum(byte > 127 for byte in words)
    as_utf8 = words.decode(errors="replace")
    if 3 * as_utf8.count("\ufffd") < sum(not letter.isascii() for letter in as_utf8):
        return _DAMAGED_UTF8
    if high >= 0.45 * len(words.replace(b" ", b"")):
        for encoding, letter in _EAST_ASIAN_LETTERS.items():
            others = sum(byte > 127 for byte in re.sub(letter, b"", words))
            if others <= 0.1 * high and "\ufffd" not in data.decode(encoding, "replace"):
                return encoding
        if len(_CYRILLIC_LETTER.findall(words)) == high and re.search(rb"[\xe0-\xff]{3}", words):
            return "cp1251"
    # Accents that stand singly amid ASCII letters are nearly always Western.
    if sum(a > 127 and b > 127 for a, b in itertools.pairwise(words)) <= 0.3 * high:
        return "cp850" if _DOS_LETTER.search(words) else "cp1252"
    if (guess := from_bytes(data).best()) is None:
        raise InputError("this is not text in a known encoding; save it as UTF-8")
    return guess.encoding


def unfenced(text: str) -> str:
    """Blank the lines of a code fence round a text, as is copied with it from a page or a chat."""
    if not text.lstrip().startswith("```"):
        return text
    return re.sub(r"(?m)^```\w* *$", "", text)


def decode(data: bytes) -> str:
    """Decode a whole text file, with every kind of line end as a newline."""
    try:
        encoding = encoding_of(data)
        text = data.decode(errors="replace") if encoding == _DAMAGED_UTF8 else data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not valid text; save the file as UTF-8") from None
    if not encoding.startswith("utf"):
        warn(f"The file was read as {encoding}, a guess; if names look wrong, save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def prepare_folder(path: PathLike) -> Path:
    """Create a folder if need be and prove that it can be written, ahead of any long work."""
    folder = as_path(path)
    with os_errors(folder, "write in this folder"):
        if folder.is_file():
            raise InputError(f"{folder}: cannot write in this, as it is a file; name a folder")
        folder.mkdir(parents=True, exist_ok=True)
        # Not with tempfile, which on Windows tries name after name in a folder that is denied.
        probe = _scratch_in(folder)
        probe.touch(exist_ok=False)
        probe.unlink()
    return folder


def check_new_file(path: PathLike, *, overwrite: bool) -> Path:
    """Prove that a file can be written, and that doing so loses nothing unasked."""
    file = as_path(path)
    with os_errors(file, "write this file"):
        if file.is_dir() or str(path).endswith(("/", os.sep)):
            raise InputError(f"{file}: this is a folder; give the name of a file")
        if file.exists() and not overwrite:
            raise InputError(f"{file}: exists already; choose another name, or pass --force")
    prepare_folder(file.parent)
    return file


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file whole or not at all; text goes out as UTF-8.

    As when a file is written in place, a link stays a link, and permissions are kept.
    """
    data = content.encode() if isinstance(content, str) else content
    with os_errors(path, "write this file"):
        old = path.stat() if path.exists() else None
        if old and not stat.S_ISREG(old.st_mode):  # A pipe or a device must not be replaced.
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        scratch = _scratch_in(target.parent)
        # Until it has the old file's permissions, nobody else may open the new one.
        create = partial(os.open, mode=0o600 if old else 0o666)
        try:
            with open(scratch, "xb", opener=create) as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if old:
                _copy_permissions(old, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def _scratch_in(folder: Path) -> Path:
    return folder / f".{secrets.token_hex(8)}.part"


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """Copy the group, the owner and the mode, as far as the user and the file system allow."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
        with suppress(OSError):
            path.chmod(stat.S_IMODE(old.st_mode))
