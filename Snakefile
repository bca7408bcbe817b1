# The study of Schlachter and Schneider's paper. docs/workflow.md lists its targets.
from hyperuq.study import api

CONFIG = api.ConfigFiles(workflow)


configfile: CONFIG.for_snakemake  # config.yaml


report: "workflow/report/overview.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/comparison.smk"
include: "workflow/rules/estimates.smk"
include: "workflow/rules/targets.smk"


# Earlier releases had a rule for each sweep and method, whose names still work.
RELEASED = api.ReleasedRules(workflow, study)


include: RELEASED.snakefile


rule all:
    default_target: True
    input:
        files_of_sweeps(study.sweeps),
        FIGURE_FILES,
        TABLE_FILES,
        VERDICT_FILES,
        rules.tabulate_costs.output,
