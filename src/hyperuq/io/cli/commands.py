"""The command line. Commands import what they need, so that `--help` answers at once."""

import atexit
import gc
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hyperuq import __version__
from hyperuq.errors import BreakdownError, InputError, within
from hyperuq.jit.process import gc_disabled

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
Results = Annotated[list[Path], typer.Argument(help="Datasets written by hyperuq.")]
Field = Annotated[str | None, typer.Option(help="A conserved or derived field, or a quantity.")]
Time = Annotated[float | None, typer.Option(help="An output time. Default: the last.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", "-s", metavar="KEY=VALUE", help="Replace a key, as method.order=4."),
]
Threads = Annotated[int | None, typer.Option(help="They do not change the numbers.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hyperuq {__version__}")
        raise typer.Exit


@app.callback()
def hyperuq(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Uncertainty quantification for hyperbolic conservation laws.

    Exit status: 0, or 1 if the method breaks down, or 2 for bad input.
    """


@app.command()
def run(
    problem: Annotated[Path, typer.Argument(help="A problem file, or a dataset to compute again.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: the problem's name, with .nc.")
    ] = None,
    overrides: Overrides = None,
    threads: Threads = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors.")] = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", "-n", help="Show what is read, the settings and the CPU time."),
    ] = False,
) -> None:
    """Solve one problem and write a NetCDF dataset."""
    with gc_disabled():
        from hyperuq.io.cli.display import Display
        from hyperuq.io.files import check_output
        from hyperuq.io.results.summary import summary

    output = output or Path(f"{problem.stem}.nc")
    check_output(output, [problem])
    display = Display(problem, output, quiet)
    with display.stopping_at_once():
        with gc_disabled():
            from hyperuq.io.problem.loading import inputs_of_run, load_problem, read_overrides
            from hyperuq.io.solving import compute

            checked = load_problem(problem, read_overrides(overrides or []))
            check_output(output, inputs_of_run(problem, overrides or [], output))
        for name, table in checked.data.items() if not quiet else ():
            print(f"read {name} from {table.summary()}", flush=True)
        if dry_run:
            from hyperuq.io.cli.dry_run import plan_of

            print("" if quiet else plan_of(checked.with_estimate(), output), end="")
            return
        with display.showing(), within(str(problem)):
            contents = compute(checked.with_estimate(), threads, display)
    display.finish(contents)
    if not quiet:
        print(summary(contents, output, checked.hints()))


@app.command()
def evaluate(
    problem: Annotated[Path, typer.Argument(help="A problem file, or a dataset of one.")],
    points: Annotated[
        Path, typer.Argument(help="A table: a column for each input, a row for each run.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: the table's name, with .nc.")
    ] = None,
    variables: Annotated[
        list[str] | None, typer.Option("--variable", "-v", help="Keep this output. Default: all.")
    ] = None,
    estimate_error: Annotated[
        bool, typer.Option("--estimate-error", help="Add each run's grid error.")
    ] = False,
    overrides: Overrides = None,
    threads: Threads = None,
) -> None:
    """Run a problem at given values of its inputs, and write the outputs of each run."""
    from hyperuq.io.cli.evaluation import evaluate_table

    output = output or Path(f"{points.stem}.nc")
    evaluate_table(problem, points, output, variables, estimate_error, overrides or [], threads)


@app.command()
def plot(
    results: Results,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Default: the first name, with .png. A .gif is an animation."
        ),
    ] = None,
    field: Annotated[
        str | None, typer.Option(help="A field or a quantity; in 2-D also a map, as depth_peak.")
    ] = None,
    time: Time = None,
    measured: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[GAUGE=]FILE[:COLUMN]",
            help="Times and values to lay over a gauge, or over all that its columns name.",
        ),
    ] = None,
    cut: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="X0 Y0 X1 Y1", help="In 2-D, draw along this line, not as maps."),
    ] = None,
    extent: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="X0 Y0 X1 Y1", help="In 2-D, draw the box between these corners."),
    ] = None,
    size: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="WIDTH HEIGHT", help="Of the figure, in cm."),
    ] = None,
    over: Annotated[
        str | None, typer.Option(metavar="INPUT", help="Draw the solution over x and this input.")
    ] = None,
) -> None:
    """Draw a dataset, or overlay several: mean, standard deviation and what else they hold."""
    from hyperuq.io.files import check_output
    from hyperuq.io.plotting import animation, overlay, style
    from hyperuq.io.plotting.measured import file_and_column
    from hyperuq.io.results.storage import open_result

    output = output or Path(f"{results[0].stem}.png")
    files = []
    for one in measured or []:
        name, equals, file = ("", "=", one) if Path(one).is_file() else one.partition("=")
        if not equals:
            raise InputError(f"--measured: {one} is no file, nor a pair such as bridge=levels.csv")
        files.append((name, file))
    check_output(output, [*results, *(file_and_column(file)[0] for _, file in files)])
    labels = [path.stem for path in results]
    labels = labels if len(set(labels)) == len(labels) else [str(path) for path in results]
    datasets = map(open_result, results)
    view: dict[str, Any] = {
        "field": field,
        "labels": labels,
        "cut": cut,
        "extent": extent,
        "size": size,
    }
    if output.suffix.lower() != ".gif":
        figure = overlay.plot(*datasets, time=time, measured=files, over=over, **view)
        style.save(figure, [output])
    elif over:
        raise InputError("--over draws one time, so it makes no animation")
    elif time is not None or files:
        raise InputError("an animation shows all times and no gauges: drop --time and --measured")
    else:
        animation.animate(*datasets, output=output, **view)
    print(f"wrote {output}")


@app.command()
def export(
    result: Annotated[Path, typer.Argument(help="A dataset written by hyperuq.")],
    variables: Annotated[list[str], typer.Argument(help="Such as depth_peak_mean.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .tif or a .csv file.")],
    time: Time = None,
) -> None:
    """Write maps as GeoTIFF, or series or numbers as CSV."""
    from hyperuq.io.files import check_output
    from hyperuq.io.results import export, storage

    check_output(output, [result])
    export.export(storage.read(result), variables, output, time)
    print(f"wrote {output}")


@app.command()
def compare(
    results: Results,
    reference: Annotated[
        Path | None, typer.Option("--reference", "-r", help="Default: the last dataset.")
    ] = None,
    field: Field = None,
) -> None:
    """Print the errors of datasets against a reference, at the final time."""
    from hyperuq.io.results.norms import error_table

    if reference is None:
        *results, reference = results
    if not results:
        raise InputError("give a dataset and a reference to compare it with")
    print(error_table(results, reference, field))


def program() -> None:
    """Run `main` as a process of its own, whose global settings may therefore be changed."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the solver has its own threads
    atexit.register(gc.freeze)  # collecting Numba's objects would delay the exit
    main()


def main() -> None:
    """Run the command line, and turn expected errors into a message and an exit status."""
    try:
        app(prog_name="hyperuq")
    except (InputError, BreakdownError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
