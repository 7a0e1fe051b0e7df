"""Decompress a file, detect its encoding, and add the file's name to read errors."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from alpha_plugin.audit import Audit
from alpha_plugin.errors import InputError, MissingExtraError, listing
from alpha_plugin.reading.options import require_text_size

_READ_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    SyntaxError,
    RuntimeError,
    struct.error,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "gb18030", "cp932", "cp949", "cp950"]


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn any error from reading the file into an `InputError` that starts with its path."""
    try:
        yield
    except MissingExtraError:
        raise
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except _READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
        raise InputError(
            f"{path}: The file cannot be read ({cause}). Check that it is complete, or save it "
            "again."
        ) from error


def read_utf8(path: Path, encoding: str | None, audit: Audit) -> bytes:
    """The file's text in UTF-8, with plain newlines."""
    data = _decompress(path)
    is_ascii = data.isascii()
    encoding = encoding or _detect_encoding(data, is_ascii, audit)
    codec = codecs.lookup(encoding).name
    if not codec.startswith(("utf-16", "utf-32")) and b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(
            f"Line {line} holds a zero byte, so it is damaged text or not a table. Save it as CSV, "
            "Parquet, Feather, Stata or .xlsx."
        )
    if not (is_ascii and codec == "utf-8"):
        try:
            data = data.decode(encoding).replace("\ufeff", "").encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"Line {line} is not {encoding} text. Correct it, or name the encoding with "
                "--encoding."
            ) from None
    data = data.rstrip(b"\x1a")
    return _with_plain_newlines(data) if b"\r" in data else data


def _with_plain_newlines(data: bytes) -> bytes:
    shorter = data.replace(b"\r\n", b"\n")
    if b"\r" not in shorter:
        return shorter
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _decompress(path: Path) -> bytes:
    """Read in pieces, so that a small file that unpacks to a huge one is refused early."""
    with path.open("rb", buffering=0) as file:
        require_text_size(os.fstat(file.fileno()).st_size)
        magic = file.read(6)
        if not magic.startswith(tuple(_OPENERS)):
            file.seek(0)
            return file.readall()
    content = io.BytesIO()
    with next(opener for mark, opener in _OPENERS.items() if magic.startswith(mark))(
        path
    ) as stream:
        while piece := stream.read(2**26):
            content.write(piece)
            require_text_size(content.tell())
    return content.getvalue()


def _open_zip(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        members = [
            one
            for one in archive.infolist()
            if not one.is_dir() and not one.filename.startswith(("__MACOSX", "."))
        ]
        if len(members) != 1:
            raise InputError(
                f"The archive holds {listing(one.filename for one in members)}. Unpack it, and "
                "give the folder."
            )
        require_text_size(members[0].file_size)
        return archive.open(members[0])


_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"PK\x03\x04": _open_zip,
    b"\x28\xb5\x2f\xfd": partial(pa.input_stream, compression="zstd"),
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def _detect_encoding(data: bytes, is_ascii: bool, audit: Audit) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if is_ascii:
        return "utf-8"
    # Treat UTF-8 with a few stray bytes as damaged UTF-8, which is rejected later.
    text = data.decode("utf-8", "replace")
    if 4 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore")) or _decodes(
        data, "utf-8"
    ):
        return "utf-8"
    encoding = _code_page(data)
    audit.note(
        f"The text is not UTF-8 and is read as {encoding}. If names look wrong, give --encoding."
    )
    return encoding


def _code_page(data: bytes) -> str:
    """Guess a legacy encoding. Tables have few words, so try byte patterns before statistics."""
    words = re.findall(rb"[\x80-\xff]+", data[: 2**24]) or [b"\x80"]
    if all(_decodes(word, "gb2312") for word in set(words)) and _decodes(data, "gb18030"):
        return "gb18030"
    if sum(map(len, words)) < 2 * len(words):  # accents among plain letters
        return next(page for page in ("cp1252", "cp1250", "latin-1") if _decodes(data, page))
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", data[: 2**20]))
    best = from_bytes(b" ".join(cells), cp_isolation=_OTHER_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
