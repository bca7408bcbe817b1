import os
import re
from pathlib import Path

from hyperuq.study.jobs import snakemake_fixes
from hyperuq.study.jobs.environment import conda_directive
from hyperuq.study.jobs.housekeeping import claim_folder, refusing
from hyperuq.study.jobs.runs import job_hash
from hyperuq.study.paper.scorecard import count_verdicts
from hyperuq.study.planning.loading import load_study
from hyperuq.study.planning.plan import code_of
from hyperuq.study.reporting.markup import as_plain_markup

HOME = Path(os.path.relpath(os.path.dirname(workflow.main_snakefile)))  # also with --directory
ENVIRONMENT = conda_directive(workflow, HOME / "environment.yml")
MODEST = {"mem_mb": 1000, "disk_mb": 1000, "runtime": 15}  # the solvers estimate their own
CAPTION = "../report/caption.rst"
TABLE_FORMATS = (".csv", ".md", ".tex")


def one_of(names):
    return "|".join(map(re.escape, names))


def figure_files(stem, category, label):
    shown = report(f"{stem}.png", CAPTION, category, labels={"name": label})
    return [update(shown), update(f"{stem}.pdf")]


def table_files(stem, category, label):
    shown = report(f"{stem}.html", CAPTION, category, labels={"name": label})
    return [update(stem + suffix) for suffix in TABLE_FORMATS] + [update(shown)]


# Snakemake's own reading of config files misses duplicate keys, and takes 1e-4 for text.
study = refusing(load_study, workflow.overwrite_configfiles, workflow.config_settings.config, HOME)
config.update(study.users_keys | config)
snakemake_fixes.on_targets(workflow, lambda targets: refusing(study.check_targets, targets))
snakemake_fixes.on_start(workflow, lambda: refusing(claim_folder, study.folder))
snakemake_fixes.keep_older_results()
snakemake_fixes.quote_the_interpreter()
snakemake_fixes.style_the_report(workflow, HOME / "workflow/report/report.css")
