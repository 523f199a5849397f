"""Reading text as people save it, and writing files so that a crash loses nothing."""

import codecs
import os
import re
import secrets
from pathlib import Path

from lyapkit.symbolic.errors import InputError

FilePath = str | os.PathLike[str]

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: FilePath, limit: int) -> bytes:
    """The file's content, refused if it is longer than `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            content = bytearray()
            while len(content) <= limit and (block := file.read(1 << 20)):
                content += block
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit:,} bytes.")
    return bytes(content)


def read_text(path: FilePath, limit: int) -> str:
    """The file's text, whatever its encoding, with line ends as `\\n`."""
    return decode(read_bytes(path, limit), str(path))


def decode(content: bytes, place: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Windows code page, with line ends as `\\n`."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{place}, byte {error.start}: not valid {encoding}. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{place}: this is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:4000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(content)
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Western, unless words made wholly of high bytes show another alphabet."""
    sample = content[:200_000]
    # Half of a Japanese letter can be a backslash, which would break the text around it.
    if re.search("[\u3041-\u30ff]{2}", _japanese(content)):
        return "cp932"
    if not any(len(word) > 2 and min(word) > 0xBF for word in sample.split()):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return best.encoding if best else "cp1252"


def _japanese(content: bytes) -> str:
    try:
        return content.decode("cp932")
    except UnicodeDecodeError:
        return ""


def write_atomically(path: FilePath, content: str | bytes) -> Path:
    """Write the whole file or leave the old one untouched."""
    target = Path(path)
    final = target.resolve()
    draft = final.with_name(f".{final.name}.{secrets.token_hex(4)}.part")
    try:
        if final.exists() and not final.is_file():
            raise InputError(f"{path}: cannot be written: it is not an ordinary file.")
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
    return target
