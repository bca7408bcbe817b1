from itertools import groupby
from pathlib import Path

from hyperuq.study.api import plot_sweep, stamped

with stamped(snakemake) as panel:
    by_plot = groupby(snakemake.output, lambda path: Path(path).stem)
    plot_sweep(snakemake.input.table, panel, {plot: list(paths) for plot, paths in by_plot})
