PYTHON ?= python3
CORES ?= 8
BIN := .venv/bin
PINNED := --quiet --constraint constraints.txt
PYTEST := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 4 --quiet

.PHONY: run test test-fast lint browser bench bench-rivals bench-workflow studies slurm-check pins

run: .venv/installed
	$(BIN)/snakemake --cores $(CORES) --rerun-incomplete

test:
	$(MAKE) --jobs 2 lint browser
	$(PYTEST) --maxschedchunk 1 -rs

test-fast: .venv/installed-dev
	$(PYTEST) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow

# The reports are tested in Chromium. Where it cannot be installed, that test is skipped.
browser:
	@if ! command -v chromium chromium-browser google-chrome >/dev/null \
		&& [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq chromium >/dev/null; \
	fi

bench: .venv/installed-bench
	$(BIN)/python benchmarks/against_peers.py
	$(BIN)/python benchmarks/large_samples.py
	$(BIN)/python benchmarks/cox_and_refits.py
	$(BIN)/python benchmarks/flexible_families.py
	$(BIN)/python benchmarks/size_study.py cost
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/answers_study.py timing
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/contrasts_study.py timing
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/against_surpyval.py timing

# The studies that are scripts. The others are configs: see docs/studies.md.
studies: export OMP_NUM_THREADS = 1
studies: .venv/installed-bench
	$(BIN)/python benchmarks/cox_study.py level
	$(BIN)/python benchmarks/cox_study.py coverage --trials 1000
	$(BIN)/python benchmarks/cox_study.py power --trials 400
	$(BIN)/python benchmarks/against_survival.py
	$(BIN)/python benchmarks/residuals_against_survival.py --models 200
	$(BIN)/python benchmarks/causes_study.py
	for part in level others large power strata; do \
		$(BIN)/python benchmarks/independence_study.py $$part || exit; done
	$(BIN)/python benchmarks/size_study.py coverage
	$(BIN)/python benchmarks/answers_study.py coverage
	$(BIN)/python benchmarks/answers_study.py nonparametric
	$(BIN)/python benchmarks/contrasts_study.py coverage 1000 2026
	$(BIN)/python benchmarks/assumptions_study.py
	$(BIN)/python benchmarks/advice_study.py
	$(BIN)/python benchmarks/large_study.py

# These peers pull in PyTorch, so they get an environment of their own.
bench-rivals:
	$(PYTHON) -m venv .venv/rivals
	.venv/rivals/bin/python -m pip install $(PINNED) --editable . \
		surpyval==0.30 SurvivalEVAL==0.9.0 scikit-survival==0.28.0 torch==2.13.0
	.venv/rivals/bin/python benchmarks/against_surpyval.py
	.venv/rivals/bin/python benchmarks/predictions_study.py

bench-workflow: .venv/installed
	$(BIN)/python benchmarks/workflow_scale.py

# The SLURM plugin gets its own environment, so that it only ever runs inside the sandbox.
slurm-check: .venv/installed
	$(PYTHON) -m venv .venv/slurm
	.venv/slurm/bin/python -m pip install $(PINNED) --editable ".[slurm]"
	bash scripts/check_slurm.sh

# Pin the newest versions that pyproject.toml allows.
pins:
	$(PYTHON) -m venv --clear .venv/pins
	.venv/pins/bin/python -m pip install --quiet --editable ".[dev,bench,slurm]"
	.venv/pins/bin/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install $(PINNED) --editable .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install $(PINNED) --no-compile --editable ".[$*]"
	touch $@
