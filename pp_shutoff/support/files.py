"""Reading the user's files, however they were saved."""

from __future__ import annotations

import codecs
import os
import re
import zipfile
from collections.abc import Collection
from itertools import islice
from pathlib import Path
from typing import IO, TypeAlias

import charset_normalizer

from pp_shutoff.errors import InputError
from pp_shutoff.support.doubts import note_file

FilePath: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp874", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman"),
)
_PAST_ASCII = re.compile(rb"[\x80-\xff]+")


def existing(path: FilePath, most_mb: int) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} was given in place of a file. Give a path.")
    if not Path(path).is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if Path(path).stat().st_size > most_mb * 2**20:
        raise InputError(f"{path} is larger than the limit of {most_mb:,} MB.")
    note_file(path)
    return Path(path)


def require_unpacked_size(archive: Path | IO[bytes], path: FilePath, most_mb: int) -> None:
    with zipfile.ZipFile(archive) as parts:
        if sum(part.file_size for part in parts.infolist()) > most_mb * 2**20:
            raise InputError(f"{path} unpacks to more than the limit of {most_mb:,} MB.")


def read_bytes(path: FilePath, most_mb: int) -> bytes:
    file = existing(path, most_mb)
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def decode(
    data: bytes, path: FilePath, expected: Collection[str] = (), encoding: str | None = None
) -> str:
    """Text in any common encoding. A code page is told by the `expected` words that it spells."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > 1:  # one alone is a stray
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{path} is not {encoding} text. Save it as UTF-8.") from error
    telling = [word.casefold() for word in expected if not word.isascii()][:200]

    def fit(text: str) -> tuple[int, bool]:
        folded = text.casefold()
        return sum(word in folded for word in telling), "\ufffd" not in text

    pages = (*_other_script(data), *CODE_PAGES)
    return max((data.decode(page, errors="replace") for page in pages), key=fit)


def _other_script(data: bytes) -> list[str]:
    """The likeliest code page, unless the bytes past ASCII stand apart, as Latin accents do.

    charset-normalizer tells scripts well, but often takes a short Western text for an Eastern one.
    """
    runs = list(islice(_PAST_ASCII.finditer(data), 2000))
    if 2 * sum(len(set(run[0])) > 2 for run in runs) < len(runs):
        return []
    guess = charset_normalizer.from_bytes(data, cp_isolation=list(CODE_PAGES)).best()
    return [guess.encoding] if guess else []
