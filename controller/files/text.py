"""A user's file as text, whatever it was saved with."""

import codecs
import logging
import re
import stat
from pathlib import Path

from controller.errors import InputError

log = logging.getLogger(__name__)

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# With no mark, the zero bytes of ASCII characters tell: by place in each four bytes, are most zero?
_BY_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save or unpack it as a text file, such as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file; save it as a text file, such as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF-": "a PDF document, not a text file",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_NOT_UTF_8 = re.compile(r"[\udc80-\udcff]")
# From the stand-ins that `surrogateescape` gives to the bytes that are not UTF-8.
_WINDOWS_1252 = {0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(0x80, 0x100)}


def read_text(path: str | Path, max_bytes: int) -> str:
    """The file's text, with no byte-order mark and with `\\n` ending each line."""
    return decode_text(_read_bytes(Path(path), max_bytes), str(path))


def decode_text(data: bytes, path: str) -> str:
    """As `read_text`, for what came by another way. `path` names it in messages."""
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path}: this is {what}")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: the {error.encoding.upper()} text is damaged at byte {error.start}"
        ) from None
    # Joined files have a mark at each joint, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, line {line}: this is not a text file (it holds the byte {ord(control[0]):#04x})"
        )
    if legacy := _NOT_UTF_8.search(text):
        # Byte by byte, because a UTF-8 file may have had one line edited with an older program.
        line = text.count("\n", 0, legacy.start()) + 1
        log.warning(
            "%s, line %d: not UTF-8, so read as Windows-1252; save as UTF-8 if names look wrong", path, line
        )
        return text.translate(_WINDOWS_1252)
    return text


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a directory, not a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a device or a pipe, not a file")
        if status.st_size <= max_bytes:
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name") from None
    raise InputError(f"{path}: the file is too large; the limit is {max_bytes:,} bytes")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    places = [data[place:4096:4] for place in range(4)]
    zeros = [2 * place.count(0) > len(place) for place in places]
    if wide := _BY_ZEROS.get((zeros[0], zeros[1], zeros[2], zeros[3])):
        return data.decode(wide)
    return data.decode("utf-8", "surrogateescape")
