"""YAML files as people save them, read within limits."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from hyperuq.errors import InputError
from hyperuq.settings import Keys, Raw

Events = Iterator[events.Event]
MAX_BYTES, MAX_NESTING, MAX_VALUES = 200_000, 20, 20_000  # aliases can multiply a small file
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def read_text(path: Path, limit: int = MAX_BYTES, named: bool = True) -> str:
    """`named` is whether errors begin with the path."""
    place = f"{path}: " * named
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{place}cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{place}larger than the limit of {limit:,} bytes")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        guesses = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        guesses = ["utf-16"]
    elif b"\0" in data:
        guesses = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:
        guesses = ["utf-8-sig", "cp1252", "cp1251"]
    for encoding in guesses:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        return text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    raise InputError(f"{place}not a text file")


def read_yaml(path: Path) -> Keys:
    content = parse_yaml(read_text(path), str(path))
    if not isinstance(content, dict):
        found = "is empty" if content is None else "has none"
        raise InputError(f"{path}: expected lines of `key: value`, but the file {found}")
    return content


def parse_yaml(text: str, origin: str) -> Raw:
    """Mappings, lists, numbers, true, false, null and text. Tags are ignored, never run."""
    try:
        return _Builder(origin).build(YAML(typ="safe", pure=True).parse(text))
    except MarkedYAMLError as error:
        number = error.problem_mark.line if error.problem_mark else 0
        line = [*text.split("\n"), ""][number]
        cause = " ".join(f"{error.context or ''} {error.problem}".split())
        if re.match(r" *\t", line):
            cause = "indented with a tab; use spaces"
        raise InputError(f"{origin}, line {number + 1} ({line.strip()[:60]}): {cause}") from None
    except (YAMLError, AssertionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{origin}: not YAML: {str(error).splitlines()[0]}") from None


def _scalar(event: events.ScalarEvent) -> Raw:
    text = event.value
    if event.style:
        return text
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    if re.fullmatch(r"[-+]?\.(nan|inf)", text.lower()):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)


class _Builder:
    """Builds values from the parser's events, so that limits hold before anything grows."""

    def __init__(self, origin: str) -> None:
        self.origin, self.values = origin, 0
        self.anchors: dict[str, tuple[Raw, int]] = {}

    def build(self, stream: Events) -> Raw:
        documents = [
            self._value(stream, next(stream), ())
            for event in stream
            if isinstance(event, events.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError(f"{self.origin}: holds {len(documents)} documents; expected one")
        return documents[0] if documents else None

    def _refuse(self, event: events.Event, keys: tuple[str, ...], cause: str) -> InputError:
        place = f"{self.origin}, line {event.start_mark.line + 1}"
        return InputError(": ".join(filter(None, [place, ".".join(filter(None, keys)), cause])))

    def _value(self, stream: Events, event: events.Event, keys: tuple[str, ...]) -> Raw:
        before = self.values
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._refuse(event, keys, f"the alias *{event.anchor} is not defined above")
            value, size = self.anchors[event.anchor]
            self.values += size
        else:
            self.values += 1
        if self.values > MAX_VALUES:
            raise self._refuse(event, keys, f"more than {MAX_VALUES:,} values, aliases included")
        if len(keys) > MAX_NESTING:
            raise self._refuse(event, keys[:3], f"nested deeper than the limit of {MAX_NESTING}")
        if isinstance(event, events.AliasEvent):
            return value
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self._value(stream, item, (*keys, "")) for item in _until_end(stream)]
        else:
            value = self._mapping(stream, keys)
        if isinstance(event, events.NodeEvent) and event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def _mapping(self, stream: Events, keys: tuple[str, ...]) -> Keys:
        own: Keys = {}
        merged: Keys = {}
        for event in _until_end(stream):
            if not isinstance(event, events.ScalarEvent):
                raise self._refuse(event, keys, "a key must be a plain name")
            key = event.value
            if key in own:
                raise self._refuse(event, (*keys, key), "duplicate key")
            value = self._value(stream, next(stream), (*keys, key))
            if key != "<<":
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self._refuse(event, keys, "<< merges mappings only")
                merged = {**source, **merged}
        return {**merged, **own}


def _until_end(stream: Events) -> Events:
    while not isinstance(event := next(stream), events.CollectionEndEvent):
        yield event
