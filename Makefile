# Each target first builds .venv from requirements.lock, if it is missing or out of date.
PYTHON ?= $(shell command -v python3.11 || echo python3)
CORES ?= $(shell getconf _NPROCESSORS_ONLN)
BIN = .venv/bin
SNAKEMAKE = $(BIN)/snakemake --cores $(CORES)
INSTALL = $(BIN)/pip install --quiet --no-compile --disable-pip-version-check --constraint requirements.lock
# In parallel and without the packages' own tests, which takes a fraction of pip's time.
COMPILE = $(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib src || true
# CONFIG reaches the command through the environment, so that the shell leaves its text alone.
export CONFIG
OWN_CONFIG = $(if $(CONFIG),--config file="$$CONFIG")

.PHONY: study quick comparison error_estimates two_dimensions report publish test lint benchmark generated

study: .venv/.runtime
	$(SNAKEMAKE) $(OWN_CONFIG)

quick: .venv/.runtime
	$(SNAKEMAKE) --config file=workflow/presets/quick.yaml

comparison error_estimates two_dimensions publish: .venv/.runtime
	$(SNAKEMAKE) $@ $(OWN_CONFIG)

report: .venv/.runtime
	$(SNAKEMAKE) all comparison $(OWN_CONFIG)
	$(SNAKEMAKE) all comparison --report report.html $(OWN_CONFIG)

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

benchmark: .venv/.benchmark
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/arithmetic.py

generated: .venv/.runtime
	$(BIN)/python tools/write_generated.py

.venv/.runtime: requirements.lock pyproject.toml
	"$(PYTHON)" -m venv .venv
	$(INSTALL) --editable .
	$(COMPILE)
	touch $@

.venv/.dev .venv/.benchmark: .venv/.%: .venv/.runtime
	$(INSTALL) --editable ".[$*]"
	$(COMPILE)
	touch $@
