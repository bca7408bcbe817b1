import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hyperuq.errors import InputError
from hyperuq.study.reporting.formats import as_plain_markup
from hyperuq.study.jobs.housekeeping import claim_folder
from hyperuq.study.planning.loading import load_study
from hyperuq.study.planning.plan import code_of
from hyperuq.study.paper.scorecard import count_verdicts
from hyperuq.study.jobs.snakemake_fixes import keep_older_results, quote_the_interpreter

ENVIRONMENT = "../../environment.yml"
CAPTION = "../report/caption.rst"
TABLE_FORMATS = (".csv", ".md", ".tex")


def refusing(action, *arguments):
    try:
        return action(*arguments)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        os._exit(2)  # Snakemake would add a traceback, and change the status


def figure_files(stem, category, label):
    shown = report(f"{stem}.png", CAPTION, category, labels={"name": label})
    return [update(shown), update(f"{stem}.pdf")]


def table_files(stem, category, label):
    shown = report(f"{stem}.html", CAPTION, category, labels={"name": label})
    return [update(stem + suffix) for suffix in TABLE_FORMATS] + [update(shown)]


# Snakemake's own reading of config files misses duplicate keys, and takes 1e-4 for text.
study = refusing(load_study, workflow.overwrite_configfiles, workflow.config_settings.config)
keep_older_results()
quote_the_interpreter()


onstart:
    refusing(claim_folder, study.folder)


wildcard_constraints:
    part=r"K\d+|\d+\+\d+",
