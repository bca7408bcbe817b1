# The study. docs/workflow.md lists its targets.


include: "workflow/rules/setup.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/comparison.smk"
include: "workflow/rules/estimates.smk"
include: "workflow/rules/targets.smk"


report: "workflow/report/overview.rst"


rule all:
    default_target: True
    input:
        STUDY_FILES,
