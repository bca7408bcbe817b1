"""Reading of text files and YAML, with limits on their size and nesting."""

import math
import re
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes
from ruamel.yaml import YAML, events, nodes
from ruamel.yaml.constructor import ConstructorError, SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.parser import Parser

from hyperuq.errors import InputError
from hyperuq.jit.process import no_warnings
from hyperuq.settings import Keys, Raw

MAX_BYTES, MAX_NESTING, MAX_VALUES = 200_000, 20, 20_000  # aliases can multiply a small file
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# charset_normalizer's threshold, so high that only NUL characters rule an encoding out: numbers
# are right in any code page.
_DETECTION_THRESHOLD = 3
_TAG = "tag:yaml.org,2002:"


def read_text(
    path: Path, limit: int = MAX_BYTES, named: bool = True, encoding: str | None = None
) -> str:
    """Return a file's text with Unix line ends, in the given encoding or a detected one.

    If `named`, error messages begin with the path.
    """
    prefix = f"{path}: " * named
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{prefix}cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{prefix}larger than the limit of {limit:,} bytes")
    allowed, threshold = ([encoding], math.inf) if encoding else (_ENCODINGS, _DETECTION_THRESHOLD)
    matches = from_bytes(data, threshold=threshold, cp_isolation=allowed)
    # The library's ranking would take a minus sign in UTF-8 for three letters of cp1252.
    found = min(matches, key=lambda match: match.encoding != "utf_8", default=None)
    if found is None:
        tried = encoding or "UTF-8, UTF-16 or cp1252"
        raise InputError(f"{prefix}is not text in {tried}; a data file may name its `encoding`")
    text = str(found).replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")  # the end-of-file mark of DOS


def read_yaml(path: Path) -> Keys:
    """Return the mapping in a YAML file. Refuse a file that holds anything else."""
    content = parse_yaml(read_text(path), str(path))
    if not isinstance(content, dict):
        found = "is empty" if content is None else "has none"
        raise InputError(f"{path}: expected lines of `key: value`, but the file {found}")
    return content


def parse_yaml(text: str, origin: str) -> Raw:
    """Parse YAML into mappings, lists, numbers, booleans, None and text. No tag runs any code."""
    loader = YAML(typ="safe", pure=True)
    loader.Parser, loader.Constructor = _LimitedParser, _Constructor
    try:
        with no_warnings():  # ruamel warns of an anchor that is defined again
            documents = [one for one in loader.load_all(text) if one is not None]
    except MarkedYAMLError as error:
        number = error.problem_mark.line if error.problem_mark else 0
        line = [*text.split("\n"), ""][number]
        cause = " ".join(f"{error.context or ''} {error.problem}".split())
        if re.match(r" *\t", line):
            cause = "indented with a tab; use spaces"
        raise InputError(f"{origin}, line {number + 1} ({line.strip()[:60]}): {cause}") from None
    except (YAMLError, AssertionError, LookupError, ValueError) as error:
        raise InputError(f"{origin}: not YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InputError(f"{origin}: holds {len(documents)} documents; expected one")
    return documents[0] if documents else None


class _LimitedParser(Parser):
    """A YAML parser that refuses too many values or too deep a nesting, before building them.

    `count` is the number of nodes so far, with aliases expanded, and `sizes` holds that of each
    anchor. `opened` has the anchor and the starting count of each collection that is not yet
    closed.
    """

    def __init__(self, loader: Any) -> None:
        super().__init__(loader)
        self.count, self.sizes, self.opened = 0, dict[str, int](), list[tuple[str, int]]()

    def get_event(self) -> Any:
        """Return the parser's next event, after counting it against the limits."""
        event, sizes, cause = super().get_event(), self.sizes, ""
        if isinstance(event, events.AliasEvent):
            self.count += sizes.get(event.anchor, MAX_VALUES)
            cause = f"the alias *{event.anchor} is not defined above" * (event.anchor not in sizes)
        elif isinstance(event, events.ScalarEvent):
            self.count, sizes[event.anchor] = self.count + 1, 1
        elif isinstance(event, events.CollectionStartEvent):
            self.opened.append((event.anchor, self.count))
            sizes.pop(event.anchor, None)  # so that nothing can contain itself
            self.count += 1
        elif isinstance(event, events.CollectionEndEvent):
            anchor, before = self.opened.pop()
            sizes[anchor] = self.count - before
        if len(self.opened) > MAX_NESTING:
            cause = f"nested deeper than the limit of {MAX_NESTING}"
        if self.count > 2 * MAX_VALUES:  # as keys are counted too
            cause = cause or f"more than {MAX_VALUES:,} values, aliases included"
        if cause:
            raise ConstructorError(problem=cause, problem_mark=event.start_mark)
        return event


def _check_keys(node: Any, path: str = "") -> None:
    """Refuse duplicate keys, and keep each key as text, since a gauge may be called 007."""
    for item in node.value if isinstance(node, nodes.SequenceNode) else ():
        _check_keys(item, path)
    names = set()
    for key, value in node.value if isinstance(node, nodes.MappingNode) else ():
        if not isinstance(key, nodes.ScalarNode):
            raise ConstructorError(None, None, "a key must be a plain name", key.start_mark)
        if key.value in names:
            raise ConstructorError(None, None, f"{path}{key.value}: duplicate key", key.start_mark)
        names.add(key.value)
        key.tag = key.tag if key.value == "<<" else f"{_TAG}str"
        _check_keys(value, f"{path}{key.value}.")


class _Constructor(SafeConstructor):
    """A YAML constructor that ignores unknown tags, and keeps dates as text.

    A date may name a time zone that YAML does not know.
    """

    def construct_document(self, node: Any) -> Any:
        _check_keys(node)
        return super().construct_document(node)

    def ignore_tag(self, node: Any) -> Any:
        """Build a node as a plain mapping, list or text, whatever its tag."""
        if isinstance(node, nodes.MappingNode):
            return self.construct_mapping(node, deep=True)
        if isinstance(node, nodes.SequenceNode):
            return self.construct_sequence(node, deep=True)
        return node.value


_Constructor.add_constructor(None, _Constructor.ignore_tag)
for _kind in ("timestamp", "binary", "set", "omap", "pairs"):
    _Constructor.add_constructor(_TAG + _kind, _Constructor.ignore_tag)
