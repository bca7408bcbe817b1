"""What `hyperuq run` shows and keeps while it runs."""

import os
import shlex
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path
from typing import Any

from hyperuq.errors import duration
from hyperuq.io.results.storage import Contents, write
from hyperuq.jit.workers import Listener

LONG_SECONDS = 600  # beyond, a study is the better way
_SECONDS_TO_JUDGE = 2.0  # of steady work, before its pace is trusted


class Display(Listener):
    def __init__(self, problem: Path, output: Path, quiet: bool) -> None:
        self.problem, self.output, self.quiet = problem, output, quiet
        self.farewell = "nothing was written"  # for Ctrl-C
        self.stand_in: Path | None = None  # where an unfinished search is kept
        self._bar: Any = None
        self._started, self._said_it_is_long = time.monotonic(), False
        self.begin("starting")

    @contextmanager
    def showing(self) -> Iterator[None]:
        if self.quiet or not sys.stderr.isatty():
            yield
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        title, left = (TextColumn(f"{{task.fields[{k}]}}", markup=False) for k in ("title", "left"))
        console = Console(stderr=True)
        with Progress(title, BarColumn(), left, console=console, transient=True) as bar:
            self._bar = bar
            bar.add_task("", total=1, title="", left="")
            try:
                yield
            finally:
                self._bar = None

    def begin(self, title: str, with_sequel: float = 1.0) -> None:
        self._title, self._with_sequel = title, with_sequel
        self._first: tuple[float, float] | None = None  # time and fraction, once it has compiled
        self._last = 0.0
        self._show(0, "")

    def progress(self, fraction: float) -> None:
        now, again = time.monotonic(), fraction < self._last - 0.5
        self._last = fraction
        if again or self._first is None:
            self._first = (now, fraction) if fraction else None
        since, before = self._first or (now, 0.0)
        if fraction >= 1:
            self._show(1, "finishing")
        elif now - since < _SECONDS_TO_JUDGE or fraction <= before:
            self._show(fraction, "" if fraction else "a first run compiles")
        else:
            whole = (now - since) / (fraction - before)
            self._show(fraction, f"{duration(whole * (1 - fraction))} remaining")
            self._expect(now - self._started + whole * (self._with_sequel - fraction))

    def announce(self, line: str) -> None:
        if not self.quiet:
            print(line, file=sys.stderr, flush=True)

    def keep(self, result: Contents, is_final: bool) -> None:
        """A coarse stage must not take the place of an older result, which may be better."""
        if is_final:
            write(result, self.output)
            self.farewell = f"wrote {self.output} without an error estimate"
            return
        self.stand_in = self.stand_in or _free_name(self.output)
        write(result, self.stand_in)
        self.farewell = f"wrote the best finished stage of the search to {self.stand_in}"

    def finish(self, result: Contents) -> None:
        write(result, self.output)
        if self.stand_in and self.stand_in != self.output:
            self.stand_in.unlink(missing_ok=True)

    @contextmanager
    def stopping_at_once(self) -> Iterator[None]:
        """End the process on Ctrl-C. An exception would wait for the compiler, or be lost in it."""

        def stop(*_: object) -> None:
            show_cursor = "\x1b[?25h\n" if os.isatty(2) else ""
            os.write(2, f"{show_cursor}interrupted; {self.farewell}\n".encode(errors="replace"))
            os._exit(130)

        usual = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)

    def _show(self, fraction: float, left: str) -> None:
        if self._bar:
            self._bar.update(0, completed=fraction, title=self._title, left=left)

    def _expect(self, seconds: float) -> None:
        if seconds > LONG_SECONDS and not self._said_it_is_long:
            self._said_it_is_long = True
            self.announce(
                f"note: this may take {duration(seconds)}. As a study, collocation and the Monte "
                "Carlo methods resume after a stop, and can use a cluster: "
                f"hyperuq init FOLDER --problem {shlex.quote(str(self.problem))}"
            )


def _free_name(output: Path) -> Path:
    others = (output.with_suffix(f".unfinished{i if i > 1 else ''}.nc") for i in count(1))
    return next(path for path in chain([output], others) if not os.path.lexists(path))
