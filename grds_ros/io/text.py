"""Read a text file however it was saved."""

import codecs
import json
import os
import re
import stat
import warnings

from grds_ros.errors import InputError

PathLike = str | os.PathLike[str]

MAX_BYTES = 256 * 2**20
"""A file is held whole, in several copies while it is parsed. And a pipe may be endless."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNLIKE_WESTERN_TEXT = re.compile("[À-ÿ]{4}|[¡-¿]{2}|[À-ÿ][¡-¯¹¼-¾]|[a-z][¡-¬¹³¼-¿][a-z]")
"""Runs of accents and symbols, as Cyrillic or East Asian text gives when read as Windows-1252."""
_BINARY = {
    b"PK\x03\x04": "a zip archive or a spreadsheet: save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document: save it as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it",
}


def read_text(path: PathLike, limit: int = MAX_BYTES) -> str:
    """Return the text of a UTF-8, UTF-16 or Windows-1252 file, each line ending in a line feed."""
    return decode(read_bytes(path, limit), str(path))


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """Return the bytes of a file or pipe, of which there may be at most `limit`."""
    too_large = InputError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MiB")
    data = bytearray()
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            if stat.S_ISREG(status.st_mode) and status.st_size > limit:
                raise too_large
            while len(data) <= limit and (chunk := file.read(2**20)):
                data += chunk
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > limit:
        raise too_large
    return bytes(data)


def decode(data: bytes, name: str) -> str:
    """Return `data` as text. `name` is its file, for messages."""
    for magic, kind in _BINARY.items():
        if data.startswith(magic):
            raise InputError(f"{name}: not a text file, but {kind}")
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = _decode_legacy(data, name, encoding, error.start)
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{name}:{line}: not text: it holds a zero byte")
    # Files that were joined have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: every ASCII character has a zero byte, on one side.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _decode_legacy(data: bytes, name: str, marked: str | None, start: int) -> str:
    """Decode as Windows-1252, unless the file says otherwise or has UTF-8 in it too."""
    line = data.count(b"\n", 0, start) + 1
    if marked:
        raise InputError(f"{name}:{line}: the text is not valid {marked.upper()}")
    valid = data.decode("utf-8", "ignore")
    multibyte = len(valid) - len(valid.encode("ascii", "ignore"))
    if multibyte >= len(data) - len(valid.encode()):
        raise InputError(f"{name}:{line}: UTF-8 is mixed with another encoding: save it as UTF-8")
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{name}:{line}: unknown text encoding: save it as UTF-8") from None
    if odd := _UNLIKE_WESTERN_TEXT.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        cause = f"read as Windows-1252, which gives {odd[0]!r}: if that is wrong, save it as UTF-8"
        warnings.warn(f"{name}:{line}: {cause}", stacklevel=2)
    return text


def printable(text: str) -> str:
    """Return `text` with escapes for the characters that would break a line or steer a terminal."""
    unsafe = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]"
    return re.sub(unsafe, lambda match: ascii(match[0])[1:-1], text)


def quoted(text: str) -> str:
    """Return a text as YAML reads it back. JSON's quoting serves, but for its surrogate pairs."""
    plain = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in plain)
