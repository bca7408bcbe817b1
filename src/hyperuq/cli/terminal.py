"""What the commands show, and how they stop."""

import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hyperuq.errors import InputError, unknown, within
from hyperuq.results.estimates import estimated
from hyperuq.results.norms import ERRORS, errors, fields_of, final, norms, settings_of, warnings_of
from hyperuq.results.storage import Contents, is_netcdf, read, read_attributes
from hyperuq.runtime.files import files_named, replaced_input

_HEAVY_LIMITING = 0.7


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse before the work what would fail after it, or would destroy an input."""
    if same := replaced_input([output], inputs):
        other = f", {same[1]}" * (same[1] != output)
        raise InputError(f"{output} is also an input{other}; name another output with -o")
    if output.exists() and not output.is_file():
        raise InputError(f"{output} is not a regular file; name another output with -o")
    folder = next(parent for parent in output.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {output}: {folder} is not a writable folder")


def inputs_of_run(problem: Path, overrides: Sequence[str], output: Path) -> Iterator[Path]:
    """Also those that an override replaces, which are no less the user's."""
    from hyperuq.problem.loading import read_overrides, settings_in

    given = settings_in(problem)
    for section in (given, *(read_overrides([one]) for one in overrides)):
        yield from files_named(section, problem.parent)
    if is_netcdf(problem) and any(_is_table(output, one) for one in given.get("data", {}).values()):
        yield output


def _is_table(path: Path, stored: dict[str, Any]) -> bool:
    """A dataset has the name and the rows of a table's file, but not its folder."""
    from hyperuq.problem.tables import Table

    if not (path := path.resolve()).is_file():
        return False
    with suppress(InputError):
        found = Table.read({"file": str(path), "columns": stored.get("columns")})
        if found.model_dump(mode="json") | {"file": stored["file"]} == stored:
            return True
    with suppress(InputError):
        return not read_attributes(path)  # an earlier result may well have the table's name
    return path.name == stored["file"]


@contextmanager
def stopping_at_once() -> Iterator[bytearray]:
    """End the process on Ctrl-C. An exception would wait for the compiler, or be lost in it.

    Yields what it will then say, for the caller to change.
    """
    farewell = bytearray(b"nothing was written")

    def stop(*_: Any) -> None:
        show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""
        os.write(2, show_cursor + b"interrupted; " + farewell + b"\n")
        os._exit(130)

    usual = signal.signal(signal.SIGINT, stop)
    try:
        yield farewell
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def progress_bar(title: str, wanted: bool) -> Iterator[Callable[[float], None] | None]:
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    columns: tuple[Any, ...] = (*Progress.get_default_columns(), "remaining")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"{title} (a first run compiles)", total=1)
        yield lambda done: bar.update(task, completed=done, description=title) if done else None


def summary(contents: Contents, output: Path) -> str:
    attrs, settings, field = contents.attrs, settings_of(contents), fields_of(contents)[0]
    mean, std = final(contents, field, "mean"), final(contents, field, "std")
    cells = " x ".join(map(str, reversed(mean.shape)))
    lines = [
        f"{attrs['title']} on {cells} cells to t = {settings['final_time']:g}: "
        f"{attrs['steps']} steps, {attrs['solve_seconds']:.3g} s of CPU time",
        f"{field}: mean from {mean.min():.4g} to {mean.max():.4g}, "
        f"standard deviation up to {std.max():.4g}",
    ]
    if f"{field}_stderr" in contents.variables:
        lines[-1] += (
            f", standard error up to {norms(contents, final(contents, field, 'stderr'))[1]:.2g}"
        )
    lines += [
        f"random field {key.removeprefix('variance_kept_')}: its terms keep "
        f"{100 * share:.4g} % of the variance"
        for key, share in attrs.items()
        if key.startswith("variance_kept_")
    ]
    if "limited_percent" in attrs:
        percent, theta = attrs["limited_percent"], attrs["theta_max"]
        lines.append(f"limiter: active in {percent:.3g} % of cell steps, theta up to {theta:.3g}")
        if theta > _HEAVY_LIMITING and "error_estimate" not in contents.variables:
            lines.append(
                "such a theta removes most of a cell's variance: check against collocation"
            )
    if "error_estimate" in contents.variables:
        lines.append("estimated error (relative L1) of the mean; of the standard deviation:")
        width = max(map(len, fields_of(contents)))
        lines += [
            f"  {name:{width}}  {estimated(contents, name, 0)}; {estimated(contents, name, 1)}"
            for name in fields_of(contents)
        ]
    lines += [f"warning: {line}" for line in warnings_of(contents)]
    return "\n".join([*lines, f"wrote {output}"])


def error_table(paths: Sequence[Path], reference_path: Path, field: str | None) -> str:
    reference = read(reference_path)
    if field and field not in fields_of(reference):
        raise InputError(unknown("field", field, fields_of(reference)))
    rows = [["dataset", "field", *ERRORS, "cpu_seconds"]]
    for path in paths:
        result = read(path)
        for name in [field] if field else fields_of(result):
            with within(f"{path} against {reference_path}"):
                found = errors(result, reference, name).values()
            seconds = f"{result.attrs['solve_seconds']:.3g}"
            rows.append([str(path), name, *(f"{error:.3e}" for error in found), seconds])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
