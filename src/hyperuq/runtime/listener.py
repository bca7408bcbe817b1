"""How a run tells what it is doing."""

from typing import Any


class Listener:
    """This one does nothing."""

    def begin(self, title: str, with_sequel: float = 1.0) -> None:
        """A piece of work starts. With what is sure to follow, it takes so many times as long."""

    def progress(self, fraction: float) -> None:
        """Of that piece. It may start again, for each level or further set of runs."""

    def announce(self, line: str) -> None:
        """A round of a search has ended."""

    def keep(self, result: Any, is_final: bool) -> None:
        """The best so far: a run that only lacks its estimate, or else a stage of a search."""
