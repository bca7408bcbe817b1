"""Unpacking of gz and zip archives into a temporary folder, up to a size limit."""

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
# Members that are not the data file itself: folders, hidden files, documents and sidecar files.
_NOT_DATA = re.compile(
    r"__MACOSX/|(^|/)(\.[^./]|read_?me|licen[cs]e)"
    r"|(/|\.(prj|..w|xml|hdr|sgrd|rdc|gri|lic|ovr|msk|md|pdf|html?))$",
    re.IGNORECASE,
)


def first_bytes(path: Path) -> bytes:
    """Return the first 4096 bytes of a regular file, from which its format is recognised."""
    if path.exists() and not path.is_file():
        raise InputError("cannot be read: it is not a regular file")
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def companions(path: Path) -> list[Path]:
    """Return the sidecar files of a raster or polygon file, such as its .prj or world file.

    They hold its georeferencing, or more of its data.
    """
    stem = path.name.partition(".")[0]
    sidecar_suffix = (
        r"(\.[^.]+)*\.(prj|(t[fi]f?|[jp][2gn]g?|b[lipq]l?)w|wld|aux\.xml|hdr|msk|sgrd|rdc|gri|ige)"
    )
    in_folder = []
    with suppress(OSError, ValueError):
        in_folder = os.listdir(path.parent)  # noqa: PTH208 (quicker, for a folder of many outlines)
    stems = {stem, path.name, path.stem, Path(path.stem).stem}
    return sorted(
        path.with_name(name)
        for name in in_folder
        if name.removesuffix(".xml").rpartition(".")[0] in stems and name != path.name
        if re.fullmatch(re.escape(stem) + sidecar_suffix, name, re.IGNORECASE)
    )


def is_workbook(path: Path) -> bool:
    """Tell whether a file is an xlsx workbook. Refuse one that is too large when unpacked."""
    # These are the magic bytes of zip, in which an xlsx file is packed.
    if not first_bytes(path).startswith(b"PK\3\4"):
        return False
    with _unpacking_errors(), ZipFile(path) as archive:
        if found := "xl/workbook.xml" in archive.namelist():
            _check_size(sum(one.file_size for one in archive.infolist()))
    return found


@contextmanager
def unpacked(path: Path, member: str | None = None) -> Iterator[Path]:
    """Yield the path of the unpacked data file, or `path` itself if that is not an archive.

    `member` names the file in a zip archive; None takes its only data file.
    """
    magic = first_bytes(path)
    if not magic.startswith((b"\x1f\x8b", b"PK\3\4")) or is_workbook(path):  # gzip or zip
        yield path
        return
    with TemporaryDirectory(prefix="hyperuq") as folder:
        with _unpacking_errors():
            zipped = magic.startswith(b"PK")
            inner = _unzip(path, member, Path(folder)) if zipped else _gunzip(path, Path(folder))
        yield inner


@contextmanager
def _unpacking_errors() -> Iterator[None]:
    """Turn the errors of a damaged or encrypted archive into an InputError."""
    try:
        yield
    except (BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, RuntimeError) as error:
        raise InputError(f"cannot be unpacked: {error}") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES:,} bytes when unpacked")


def _gunzip(path: Path, folder: Path) -> Path:
    with gzip.open(path) as file:  # its stated size is modulo 4 GB, and of the last part only
        _check_size(file.seek(MAX_BYTES + 1))
        file.seek(0)
        (inner := folder / path.stem).write_bytes(file.read())
    return inner


def _unzip(path: Path, member: str | None, folder: Path) -> Path:
    """Extract the chosen member, or the only data file, with its sidecar files. Return its path."""

    def posix_path(one: ZipInfo) -> PurePosixPath:
        return PurePosixPath(one.filename.replace("\\", "/"))

    with ZipFile(path) as archive:
        files = [one for one in archive.infolist() if not _NOT_DATA.search(one.filename)]
        chosen = [one for one in files if member in (None, one.filename, posix_path(one).name)]
        names = [one.filename for one in files[:20]]
        if member and not chosen:
            raise InputError(unknown("member", member, names))
        if len(chosen) != 1:
            raise InputError(f"holds {len(files)} files; choose with `member`: {', '.join(names)}")
        main = posix_path(chosen[0])
        sidecars = [
            one
            for one in archive.infolist()
            if str(posix_path(one)).startswith(f"{main.parent / main.stem}.")
            and _NOT_DATA.search(one.filename)
            and not one.is_dir()
        ]
        _check_size(sum(one.file_size for one in [*chosen, *sidecars]))
        for one in [*sidecars, *chosen]:
            with archive.open(one) as file:
                (folder / posix_path(one).name).write_bytes(file.read(one.file_size))
    return folder / main.name
