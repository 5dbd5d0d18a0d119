"""From a path to bytes, and from bytes in any encoding to text."""

import bz2
import codecs
import gzip
import io
import lzma
import mmap
import re
import tomllib
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from brian2wiring.errors import InputError, TooLargeError, suggestion
from brian2wiring.formats.messages import listed, note, option
from brian2wiring.formats.tabular.foreign import refuse_foreign_binary
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.machine import require_memory
from brian2wiring.support.nesting import check_nesting
from brian2wiring.support.protection import real_path, record_read

#: The most that is read from a file other than SONATA, once unpacked.
MOST_BYTES = 8 * 2**30
_MEMORY_PER_BYTE = 4
_BLOCK = 2**24
_BYTES_BEFORE_ESTIMATE = 2**27
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
# Read as Windows-1252, other scripts give runs of accents or stray signs, and UTF-8 gives Ã or Â and a sign.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[ÂÃ][^\0-\x7f]|[\ufffd¨¸¹¤¦¬¯¶]")
_CODE_FENCE = re.compile(rb"```\w*(\r?\n.*\n)```\s*", re.S)
_PARTS_OF_DOCUMENTS = ("[Content_Types].xml", "mimetype", ".npy")


def existing(path: PathLike) -> Path:
    """``path``, checked to be there, and recorded as an input that no output may replace."""
    found = Path(path)
    if not found.exists():
        real_path(path)  # Tells a loop of links from a missing file.
        beside = [each.name for each in found.parent.iterdir()] if found.parent.is_dir() else []
        hint = suggestion(found.name, beside)
        raise InputError(f"{path} does not exist.{hint if '?' in hint else ' Check the path.'}")
    record_read(path)
    return found


def check_size(n_bytes: int, source: object) -> None:
    """Refuse content beyond the stated limit, or beyond this machine."""
    remedy = "Split it, or keep a network of this size as SONATA (.h5)."
    if n_bytes > MOST_BYTES:
        raise TooLargeError(f"{source} holds more than the limit of {MOST_BYTES / 2**30:g} GiB. {remedy}")
    require_memory(_MEMORY_PER_BYTE * n_bytes, f"Reading {source}", remedy)


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, unpacked if it is gzip, bzip2, xz or a zip archive of one file."""
    if existing(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    check_size(Path(path).stat().st_size, path)
    with open(path, "rb") as file:
        # A device or a pipe does not tell its size.
        content = file.read() if Path(path).is_file() else _read_within_limit(file, path)
    try:
        for mark, packer in _PACKERS.items():
            if content.startswith(mark):
                return _unpacked(content, packer, path)
        return _unzipped(content, path) if content.startswith(b"PK\x03\x04") else content
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be unpacked: {error}. Copy or save it again.") from None


def mapped_table(path: Path) -> mmap.mmap | None:
    """A view, not a copy, of a file that begins with a plain header."""
    if not path.is_file():
        return None
    with open(path, "rb") as file:
        if not re.match(rb'[\w ,;\t|"]+\r?\n', file.read(4096)):
            return None
        check_size(path.stat().st_size, path)
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _unpacked(content: bytes, packer: Any, path: PathLike) -> bytes:
    """What a packed file holds. The share unpacked so far tells early that the whole is past the limit."""
    packed = io.BytesIO(content)
    return _read_within_limit(packer.open(packed), path, lambda: packed.tell() / len(content))


def _read_within_limit(
    stream: IO[bytes], path: PathLike, share_read: Callable[[], float] = lambda: 1.0
) -> bytes:
    """All of a stream, unless it passes the limit of size."""
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        size = content.tell() + len(block)
        check_size(size, path)
        if size >= _BYTES_BEFORE_ESTIMATE and size > MOST_BYTES * share_read():
            check_size(int(size / share_read()), path)
        content.write(block)
    return content.getvalue()


def _unzipped(content: bytes, path: PathLike) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(member.file_size for member in archive.infolist()), path)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if any(name.endswith(_PARTS_OF_DOCUMENTS) or name.startswith("xl/") for name in names):
        return content
    if len(names) != 1:
        raise InputError(f"{path} is an archive of {listed(names)}. Unpack it, and name one file.")
    return archive.read(names[0])


def as_utf8(content: bytes, source: object, encoding: str | None = None) -> bytes:
    """``content`` in UTF-8, without a byte-order mark, the end-of-file mark of DOS or a Markdown fence."""
    refuse_foreign_binary(content, source)
    encoding = encoding or _marked_encoding(content)
    if encoding is None and b"\0" in content[:4096] and re.search(rb"[\1-\10]|^\0", content[:4096]):
        raise InputError(f"{source} is neither text nor a format that brian2wiring reads. Save it as CSV.")
    if encoding is not None or not content.isascii():
        content = _decoded(content, source, encoding).lstrip("\ufeff").encode()
    fenced = _CODE_FENCE.fullmatch(content)
    return fenced[1] if fenced else content.removesuffix(b"\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:512:2], content[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _decoded(content: bytes, source: object, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'"{encoding}" is not an encoding. Name one such as utf-8 or cp1252.') from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    remedy = f"Name its encoding with {option('encoding')}."
    text = content.decode("cp1252", errors="replace")
    if encoding or _NOT_WESTERN.search(text):
        raise InputError(f"{source}, line {line}: the text is not {encoding or 'UTF-8'}. {remedy}")
    note(source, [f"Line {line} is not UTF-8, so the file was read as Windows-1252 ({option('encoding')})."])
    return text


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text of a file, with plain line ends."""
    text = as_utf8(read_bytes(path), path, encoding).decode()
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: PathLike, encoding: str | None = None) -> dict[str, Any]:
    """The entries of a TOML file."""
    text = read_text(path, encoding)
    check_nesting(text, path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = look_alike_remedy(text, error) or "Correct that line."
        raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from None


def look_alike_remedy(text: str, error: Exception) -> str:
    """The remedy if TOML failed at a space, quotation mark or dash from a web page or a word processor.

    It is empty if the cause is another.
    """
    if not (place := re.search(r"at line (\d+), column (\d+)", str(error))):
        return ""
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if character.isascii() or unicodedata.category(character)[0] not in "ZCPS":
        return ""
    name = unicodedata.name(character, "control character").lower()
    return f"The character there is U+{ord(character):04X} ({name}). Delete it, or type a plain one."
