"""Where a problem file, its tables and its plugins go when they are copied into a new study."""

import json
import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events

from hyperuq.errors import InputError
from hyperuq.io.files import matching, with_imports
from hyperuq.io.problem.loading import load_problem, settings_in
from hyperuq.io.problem.reading import MAX_BYTES, MAX_VALUES, read_text
from hyperuq.io.results.storage import is_netcdf
from hyperuq.io.tables.archives import companions
from hyperuq.settings import as_list, normalised_keys


def files_of(problem: Path, taken: set[str]) -> tuple[str, dict[Path, bytes | Path]]:
    """Return the problem's new file name, and the content or source of each file to write.

    A file below the problem's folder keeps its relative path. Any other goes into `data` or
    `plugins`, and the problem is rewritten to match. No top-level name in `taken` is used.
    """
    load_problem(problem)
    given = normalised_keys(settings_in(problem))
    sources, new_paths = dict[Path, Any](), dict[str, str]()
    for text, kind in _named_paths(given):
        source = problem.parent / Path(text).expanduser()
        real = Path(os.path.realpath(source))
        for target in _candidates(Path(text), kind):
            if kind == "plugins":
                imported = with_imports(real)[1:]
                copies = {target.parent / f.relative_to(real.parent): f for f in imported}
                copies[target] = real
            else:
                files = [f for one in matching(source) for f in (one, *companions(one))]
                copies = {
                    _destination_of(f, source, target): Path(os.path.realpath(f)) for f in files
                }
            clashes = any(
                sources.get(destination, file) != file for destination, file in copies.items()
            )
            if not (clashes or taken & {destination.parts[0] for destination in copies}):
                break
        sources |= copies
        new_paths |= {} if target == Path(text) else {text: target.as_posix()}
    if is_netcdf(problem):
        content, name = _with_paths(json.dumps(given, indent=1), new_paths), f"{problem.stem}.yaml"
        if len(content) > MAX_BYTES or content.count(b"\n") > MAX_VALUES:
            raise InputError(f"{problem}: its tables are too large; give the problem's file")
    else:
        content = _with_paths(read_text(problem), new_paths) if new_paths else problem.read_bytes()
        name = problem.name
    while name in taken or Path(name) in sources:
        name = f"problem_{name}"
    return name, sources | {Path(name): content}


def _named_paths(given: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each path that a problem names, with its kind: `data` or `plugins`."""
    for table in (given.get("data") or {}).values():
        table = normalised_keys(table) if isinstance(table, dict) else {"file": table}
        if not table.keys() & {"at", "surface", "outlines"}:  # else its rows are in the problem
            yield table.get("file") or table["polygons"], "data"
    yield from ((plugin, "plugins") for plugin in as_list(given.get("plugins") or []))


def _destination_of(file: Path, pattern: Path, target: Path) -> Path:
    """Return where a file that matches `pattern` goes, if the pattern becomes `target`.

    A pattern may have a * in its folders too.
    """
    depth = min(len(target.parts), len(file.parts))
    parts = zip(target.parts[-depth:], file.parts[-depth:], pattern.parts[-depth:], strict=True)
    return Path(*(found if new == old else new for new, found, old in parts))


def _candidates(path: Path, kind: str) -> Iterator[Path]:
    """Yield destinations to try in turn: the path itself if it is local, then numbered folders."""
    if not (path.is_absolute() or ".." in path.parts or str(path).startswith("~")):
        yield path
    yield from (Path(kind if i == 1 else f"{kind}_{i}", path.name) for i in count(1))


def _with_paths(text: str, moved: dict[str, str]) -> bytes:
    """Return the YAML text with paths replaced, and its comments and layout kept.

    `moved` maps each old path to its new one.
    """
    parsed = YAML(typ="safe", pure=True).parse(text)
    scalars = [event for event in parsed if isinstance(event, events.ScalarEvent)]
    for event in reversed([one for one in scalars if one.value in moved]):
        start, end = event.start_mark.index, event.end_mark.index
        anchor = f"&{event.anchor} " if event.anchor else ""
        trailing_space = text[start:end].removeprefix(text[start:end].rstrip())
        new = json.dumps(moved[event.value], ensure_ascii=False)
        text = text[:start] + anchor + new + trailing_space + text[end:]
    return text.encode()
