# Each target first builds .venv from requirements.lock, if it is missing or out of date.
PYTHON ?= $(shell command -v python3.11 || echo python3)
CORES ?= $(shell getconf _NPROCESSORS_ONLN)
BIN = .venv/bin
SNAKEMAKE = $(BIN)/snakemake --cores $(CORES)
PYTEST = $(BIN)/pytest --numprocesses auto --dist worksteal
INSTALL = $(BIN)/pip install --quiet --no-compile --disable-pip-version-check --constraint requirements.lock
# In parallel and without the packages' own tests, which takes a fraction of pip's time.
COMPILE = $(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib src || true
# CONFIG reaches the command through the environment, so that the shell leaves its text alone.
export CONFIG
OWN_CONFIG = $(if $(CONFIG),--config file="$$CONFIG")
# Only the command line sets it: GitHub's runners have a variable of that name, which is a folder.
CONDA = $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))
NEEDS_CONDA = $(if $(CONDA),,$(error found none of conda, mamba and micromamba; name one with CONDA=PATH))
# The lock names builds for one platform. Elsewhere the environment is solved.
CONDA_FILE = $(if $(filter Linux-x86_64,$(shell uname -s)-$(shell uname -m)),environment.lock.yml,environment.yml)

.PHONY: study quick comparison error_estimates two_dimensions positive_closure report publish
.PHONY: test lint benchmark generated slow-tests conda conda-quick conda-lock

study: .venv/.runtime
	$(SNAKEMAKE) $(OWN_CONFIG)

quick: .venv/.runtime
	$(SNAKEMAKE) --config file=workflow/presets/quick.yaml

comparison error_estimates two_dimensions positive_closure publish: .venv/.runtime
	$(SNAKEMAKE) $@ $(OWN_CONFIG)

report: .venv/.runtime
	$(SNAKEMAKE) all comparison $(OWN_CONFIG)
	$(SNAKEMAKE) all comparison --report report.html $(OWN_CONFIG)

test: .venv/.dev
	$(PYTEST) -m "not slow"

slow-tests: .venv/.dev
	$(PYTEST) -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules templates/problem/Snakefile
	$(BIN)/snakemake --lint

benchmark: .venv/.benchmark
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/arithmetic.py

conda: conda-quick quick
	.conda/bin/python tools/check_quick_study.py results/conda --against results/quick

# With a kernel cache of its own, or it might run what the other route has compiled.
conda-quick: .conda/.built
	HYPERUQ_CACHE="$$PWD/.conda/kernels" .conda/bin/snakemake --cores $(CORES) --sdm conda \
		--quiet rules --config file=workflow/presets/quick.yaml results=results/conda

conda-lock: generated
	$(NEEDS_CONDA)$(BIN)/python tools/lock_conda.py "$(CONDA)"

generated: .venv/.runtime
	$(BIN)/python tools/write_generated.py

.conda/.built: $(CONDA_FILE) pyproject.toml
	$(NEEDS_CONDA)rm -rf .conda
	"$(CONDA)" env create --yes --quiet --prefix "$$PWD/.conda" --file $(CONDA_FILE)
	touch $@

.venv/.runtime: requirements.lock pyproject.toml
	"$(PYTHON)" -m venv .venv
	$(INSTALL) --editable .
	$(COMPILE)
	touch $@

.venv/.dev .venv/.benchmark: .venv/.%: .venv/.runtime
	$(INSTALL) --editable ".[$*,examples]"
	$(COMPILE)
	touch $@
