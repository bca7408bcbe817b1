"""Files in gz and zip archives, unpacked into a temporary folder within a limit."""

import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from zipfile import BadZipFile, ZipFile, ZipInfo

from hyperuq.errors import InputError, unknown

MAX_BYTES = 100_000_000  # of a text file, and of what is unpacked
_BESIDE = re.compile(
    r"__MACOSX/|(^|/)(\.[^./]|read_?me|licen[cs]e)"
    r"|(/|\.(prj|..w|xml|hdr|sgrd|rdc|gri|lic|ovr|msk|md|pdf|html?))$",
    re.IGNORECASE,
)


def first_bytes(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError("cannot be read: it is not a regular file")
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def companions(path: Path) -> list[Path]:
    """The files beside a map that tell where it lies, or that hold more of it."""
    stem = path.name.partition(".")[0]
    ending = (
        r"(\.[^.]+)*\.(prj|(t[fi]f?|[jp][2gn]g?|b[lipq]l?)w|wld|aux\.xml|hdr|msk|sgrd|rdc|gri|ige)"
    )
    near = []
    with suppress(OSError, ValueError):
        near = os.listdir(path.parent)  # noqa: PTH208 (quicker, for a folder of many outlines)
    own = {stem, path.name, path.stem, Path(path.stem).stem}
    return sorted(
        path.with_name(name)
        for name in near
        if name.removesuffix(".xml").rpartition(".")[0] in own and name != path.name
        if re.fullmatch(re.escape(stem) + ending, name, re.IGNORECASE)
    )


def is_workbook(path: Path) -> bool:
    if not first_bytes(path).startswith(b"PK\3\4"):
        return False
    with _errors(), ZipFile(path) as archive:
        if found := "xl/workbook.xml" in archive.namelist():
            _check_size(sum(one.file_size for one in archive.infolist()))
    return found


@contextmanager
def unpacked(path: Path, member: str | None = None) -> Iterator[Path]:
    """The file itself, if it is no archive."""
    start = first_bytes(path)
    if not start.startswith((b"\x1f\x8b", b"PK\3\4")) or is_workbook(path):
        yield path
        return
    with TemporaryDirectory(prefix="hyperuq") as folder:
        with _errors():
            zipped = start.startswith(b"PK")
            inner = _unzip(path, member, Path(folder)) if zipped else _gunzip(path, Path(folder))
        yield inner


@contextmanager
def _errors() -> Iterator[None]:
    try:
        yield
    except (BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, RuntimeError) as error:
        raise InputError(f"cannot be unpacked: {error}") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES:,} bytes when unpacked")


def _gunzip(path: Path, folder: Path) -> Path:
    with gzip.open(path) as file:  # the size that it states is modulo 4 GB, and of its last part
        _check_size(file.seek(MAX_BYTES + 1))
        file.seek(0)
        (inner := folder / path.stem).write_bytes(file.read())
    return inner


def _unzip(path: Path, member: str | None, folder: Path) -> Path:
    def plain(one: ZipInfo) -> PurePosixPath:
        return PurePosixPath(one.filename.replace("\\", "/"))

    with ZipFile(path) as archive:
        files = [one for one in archive.infolist() if not _BESIDE.search(one.filename)]
        chosen = [one for one in files if member in (None, one.filename, plain(one).name)]
        names = [one.filename for one in files[:20]]
        if member and not chosen:
            raise InputError(unknown("member", member, names))
        if len(chosen) != 1:
            raise InputError(f"holds {len(files)} files; choose with `member`: {', '.join(names)}")
        main = plain(chosen[0])
        parts = [
            one
            for one in archive.infolist()
            if str(plain(one)).startswith(f"{main.parent / main.stem}.")
            and _BESIDE.search(one.filename)
            and not one.is_dir()
        ]
        _check_size(sum(one.file_size for one in [*chosen, *parts]))
        for one in [*parts, *chosen]:
            with archive.open(one) as file:
                (folder / plain(one).name).write_bytes(file.read(one.file_size))
    return folder / main.name
