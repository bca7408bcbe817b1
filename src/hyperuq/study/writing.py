"""Writing text files atomically, so that none is ever left half written."""

from pathlib import Path

from hyperuq.io.files import replacing


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
