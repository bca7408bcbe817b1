"""A SHA-256 checksum of a whole NetCDF file, in 32 bytes after the end of its HDF5 data.

HDF5's own checksums leave out single numbers, text and the index of chunks, and the library can
hang or crash on damage there. So this one is verified before the library sees a file. Other
readers ignore it, and HDF5 cuts it off when a program edits the file.
"""

import hashlib
from pathlib import Path

from hyperuq.errors import InputError

_DIGEST_BYTES, _BLOCK_BYTES = 32, 2**20  # bytes: of the checksum, and read at a time
_END_ADDRESS = slice(28, 36)  # in a superblock of version 2 or 3 (HDF5 file format, section II.A)


def _checksum(path: Path, size: int) -> bytes:
    """Return the SHA-256 digest of a file's first `size` bytes."""
    sha256 = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK_BYTES):
            sha256.update(file.read(min(_BLOCK_BYTES, size - start)))
    return sha256.digest()


def append_checksum(path: Path) -> None:
    """Append the checksum of the whole file to it."""
    with path.open("ab") as file:
        file.write(_checksum(path, path.stat().st_size))


def verify_checksum(path: Path) -> None:
    """Refuse a file that has a checksum and does not match it.

    The end address in the superblock tells whether there is a checksum, so that damage to the
    checksum cannot hide other damage. HDF5 itself refuses a damaged superblock, and a file that
    ends before its data do.
    """
    with path.open("rb") as file:
        end = int.from_bytes(file.read(_END_ADDRESS.stop)[_END_ADDRESS], "little")
        if not end or path.stat().st_size != end + _DIGEST_BYTES:
            return
        file.seek(end)
        if file.read() != _checksum(path, end):
            raise InputError(
                "is damaged: its contents do not match their checksum; restore it from a copy, "
                "or run its problem again"
            )
