"""Reads files, decodes text in the encodings that people save it in, and quotes it in messages."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from obewatch.errors import InputError

MB = 1 << 20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_NAMES = {"\t": "tab", "\n": "line break", "\r": "line break"}
_CONTROL = [chr(code) for code in range(0x20) if chr(code) not in "\t\n\v\f\r\x1a"]


def read_bytes(path: Path, limit_mb: int, what: str) -> bytes:
    """A file's contents. One over the limit is refused before it is read."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name {what}")
        if path.stat().st_size <= limit_mb * MB:
            with path.open("rb") as file:
                data = file.read(limit_mb * MB + 1)  # a pipe does not know its size
            if len(data) <= limit_mb * MB:
                return data
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    raise InputError(f"{path}: over the limit of {limit_mb} MB for {what}; use a smaller file")


def unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file or folder; check the path")
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({cause}); check the path and its permissions")


def _unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or UTF-16 if every other byte is zero."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4 and min(even, odd) * 10 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(data: bytes, encoding: str, whole: bool) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data, final=whole)
    except UnicodeError:
        return None


def _from_code_page(data: bytes, whole: bool) -> str | None:
    """Guess the code page: take the first that gives plausible Korean, Western or Japanese text."""
    as_utf8 = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\0-\x7f]", as_utf8)) >= 4 * as_utf8.count("\ufffd"):
        return as_utf8  # UTF-8 after all, with a stray byte
    korean = _decoded(data, "euc_kr", whole)
    if korean and re.search("[가-힣㎀-㏝]", korean):
        return korean
    western = _decoded(data, "cp1252", whole)
    if western and not re.search(r"[^\0-\x7f]{3}|[^\0-\x7fÀ-ÿ\xa0°²³µ±·§©–—‘’“”…€]", western):
        return western
    japanese = _decoded(data, "cp932", whole)
    extended = _decoded(data, "cp949", whole)
    # Korean read as Japanese comes out as half-width kana.
    if extended and (japanese is None or re.search("[ｦ-ﾟ]", japanese)):
        return extended
    return japanese or western


def decode(data: bytes, *, prefer: str | None = None, whole: bool = True) -> str | None:
    """The text, with `\\n` ending its lines, or None if the bytes are not text.

    `prefer` is the code page that a format is known to use. Without `whole`, the bytes are
    the start of a file, and may stop inside a character.
    """
    if form := _unicode_encoding(data):
        text = _decoded(data, form, whole)
    else:
        text = _decoded(data, "utf-8", whole)
        if text is None:
            text = (prefer and _decoded(data, prefer, whole)) or _from_code_page(data, whole)
    if text is None:
        return None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # DOS ends a file with Ctrl-Z
    if any(code in text for code in _CONTROL):  # many times quicker than a pattern
        return None
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def as_text(data: bytes, path: Path, prefer: str | None = None) -> str:
    text = decode(data, prefer=prefer)
    if text is None:
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path}: this is a workbook or an archive; save it as CSV or text")
        raise InputError(f"{path}: this is not text in a known encoding; save it as UTF-8")
    return text


def read_text(path: Path, limit_mb: int, what: str) -> str:
    return as_text(read_bytes(path, limit_mb, what), path)


def one_line(text: str) -> str:
    """The text with a space in place of each line break or control code."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def invisible_character(text: str) -> str | None:
    """Name the first character that an editor would not show, and say what to do about it."""
    for place, letter in enumerate(text, 1):
        if not letter.isprintable():
            name = _CONTROL_NAMES.get(letter) or unicodedata.name(letter, "control code").lower()
            advice = "type a plain space instead, or delete it" if letter.isspace() else "delete it"
            return f"character {place} is U+{ord(letter):04X} ({name}); {advice}"
    return None


def quoted(text: str, width: int = 40) -> str:
    """A piece of a user's file, fit to stand in a one-line message."""
    return f'"{one_line(text[:width])}{"…" if len(text) > width else ""}"'


def listed(names: Iterable[str], most: int = 8) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def cause_of(error: BaseException) -> str:
    """Another library's error message, on one line."""
    return " ".join(str(error).split())[:160] or type(error).__name__


@contextmanager
def reporting_damage(path: Path, what: str, advice: str) -> Iterator[None]:
    """Turn any exception into an InputError. ObsPy's readers raise all kinds on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: {what} is damaged ({cause_of(error)}); {advice}") from None
