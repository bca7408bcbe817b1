"""The progress bar of `hyperuq run`, and the intermediate results that survive Ctrl-C."""

import os
import shlex
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from hyperuq.errors import duration
from hyperuq.io.results.storage import Contents, write
from hyperuq.jit.workers import Listener

LONG_SECONDS = 600  # for a longer run, a study is recommended
_UNWRITTEN_SECONDS = 2.0  # until which a search's stages wait, as many searches end sooner
_WARM_UP_SECONDS = 2.0  # of steady work, before the remaining time is estimated


class Display(Listener):
    """A listener that shows a run's progress in the terminal, and writes its results."""

    def __init__(self, problem: Path, output: Path, quiet: bool) -> None:
        self.problem, self.output, self.quiet = problem, output, quiet
        self.farewell = "nothing was written"  # the message after Ctrl-C
        self.stand_in: Path | None = None  # the file for the result of an unfinished search
        self._unwritten: Contents | None = None  # the latest such result, while it waits
        self._bar: Any = None
        self._started, self._said_it_is_long = time.monotonic(), False
        self.begin("starting")

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Show the progress bar within this context, unless quiet or not in a terminal."""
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
        """Start a new phase of work.

        Together with the work that is sure to follow, it takes `with_sequel` times as long.
        """
        self._title, self._with_sequel = title, with_sequel
        # The time and the fraction done at the first report after compiling.
        self._first_report: tuple[float, float] | None = None
        self._last_fraction = 0.0
        self._show(0, "")

    def progress(self, fraction: float) -> None:
        """Update the bar, and extrapolate the remaining time from the speed so far."""
        now, restarted = time.monotonic(), fraction < self._last_fraction - 0.5
        self._last_fraction = fraction
        self._write_stage(after=_UNWRITTEN_SECONDS)
        if restarted or self._first_report is None:
            self._first_report = (now, fraction) if fraction else None
        first_time, first_fraction = self._first_report or (now, 0.0)
        if fraction >= 1:
            self._show(1, "finishing")
        elif now - first_time < _WARM_UP_SECONDS or fraction <= first_fraction:
            self._show(fraction, "" if fraction else "a first run compiles")
        else:
            total_seconds = (now - first_time) / (fraction - first_fraction)
            self._show(fraction, f"{duration(total_seconds * (1 - fraction))} remaining")
            self._note_if_long(now - self._started + total_seconds * (self._with_sequel - fraction))

    def announce(self, line: str) -> None:
        if not self.quiet:
            print(line, file=sys.stderr, flush=True)

    def keep(self, result: Contents, is_final: bool) -> None:
        """Write an intermediate result, so that an interruption does not lose it.

        A final result, which lacks only its error estimate, goes to the output. A coarse stage of
        a search gets an unused name, as an older output may be better.
        """
        if is_final:
            write(result, self.output)
            self.farewell = f"wrote {self.output} without an error estimate"
            return
        self._unwritten = result
        self._write_stage(after=_UNWRITTEN_SECONDS)

    def _write_stage(self, after: float = 0.0) -> None:
        """Write the search's latest stage if it is new, once the command has run this long."""
        if (result := self._unwritten) and time.monotonic() >= self._started + after:
            self._unwritten = None
            self.stand_in = self.stand_in or _unused_name(self.output)
            write(result, self.stand_in)
            self.farewell = f"wrote the best finished stage of the search to {self.stand_in}"

    def finish(self, result: Contents) -> None:
        """Write the final result, and remove the file of the unfinished search."""
        self._unwritten = None
        write(result, self.output)
        if self.stand_in and self.stand_in != self.output:
            self.stand_in.unlink(missing_ok=True)

    @contextmanager
    def stopping_at_once(self) -> Iterator[None]:
        """End the process at once on Ctrl-C within this context.

        An exception would wait for the compiler, or be lost in it.
        """

        def stop(*_: object) -> None:
            with suppress(OSError):
                self._write_stage()
            show_cursor = "\x1b[?25h\n" if os.isatty(2) else ""
            os.write(2, f"{show_cursor}interrupted; {self.farewell}\n".encode(errors="replace"))
            os._exit(130)

        previous_handler = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous_handler)

    def _show(self, fraction: float, left: str) -> None:
        if self._bar:
            self._bar.update(0, completed=fraction, title=self._title, left=left)

    def _note_if_long(self, seconds: float) -> None:
        """Recommend a study, once, if the run is expected to take long."""
        if seconds > LONG_SECONDS and not self._said_it_is_long:
            self._said_it_is_long = True
            self.announce(
                f"note: this may take {duration(seconds)}. As a study, collocation and the Monte "
                "Carlo methods resume after a stop, and can use a cluster: "
                f"hyperuq init FOLDER --problem {shlex.quote(str(self.problem))}"
            )


def _unused_name(output: Path) -> Path:
    """Return `output` if it does not exist, or else an unused name such as a.unfinished2.nc."""
    others = (output.with_suffix(f".unfinished{i if i > 1 else ''}.nc") for i in count(1))
    return next(path for path in chain([output], others) if not os.path.lexists(path))
