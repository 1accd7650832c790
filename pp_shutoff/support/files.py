"""Reading the user's files, however they were saved."""

import os
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, TypeAlias

import chardet

from pp_shutoff.errors import InputError
from pp_shutoff.support.doubts import note_file

FilePath: TypeAlias = str | os.PathLike[str]

UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# What Windows, DOS and the old Mac save as. chardet also knows mainframes, which short texts resemble.
_SAVED_AS = (
    *UNICODE,
    *(f"cp{n}" for n in (*range(1250, 1259), 850, 874, 932, 949)),
    "gb18030",
    "big5",
    "mac-roman",
)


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
    data: bytes, path: FilePath, encoding: str | None = None, among: Iterable[str] = _SAVED_AS
) -> str:
    """Without an `encoding`, it is the likeliest one `among` those."""
    encoding = (
        encoding
        or chardet.detect(data, max_bytes=len(data) + 1, include_encodings=among)["encoding"]
    )
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path} is not {encoding or 'plain'} text. Save it as UTF-8.") from error
