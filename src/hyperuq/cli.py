"""The `hyperuq` command line: the library's commands, plus `init`, which sets up a study."""

from pathlib import Path
from typing import Annotated

import typer

from hyperuq.io.cli.commands import app, main, program

__all__ = ["main", "program"]


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="Where the study is to run.")],
    problem: Annotated[
        Path | None, typer.Option(help="A problem file to study, in place of the paper.")
    ] = None,
) -> None:
    """Write a study into a folder: that of the paper, or one of your own problem."""
    from hyperuq.study.template import copy_workflow

    copy_workflow(folder, problem)
    print(f"wrote the study into {folder}; run it there with: snakemake --cores 8")
