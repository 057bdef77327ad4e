# Every target sets up what it needs in .venv, from the hashed lock file.
PYTHON ?= python3
DEMO ?= demo
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: test demo lint validate benchmark docs lock

test: .venv/ready
	$(ONE_THREAD) $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

demo: .venv/ready
	$(BIN)/bids-eegfmri-demo "$(DEMO)"

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Accuracy and error rates: too long for every change.
validate: .venv/ready
	$(BIN)/pytest -m validation -s

benchmark: .venv/ready
	for script in benchmarks/*.py; do $(ONE_THREAD) $(BIN)/python $$script || exit 1; done

docs: .venv/ready
	$(BIN)/python -m bids_eegfmri.settings.reference

lock: .venv/ready
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dev --universal --python-version 3.11 \
		--generate-hashes --no-header --no-annotate --system-certs -o requirements/dev.txt

.venv/ready: pyproject.toml requirements/dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' || \
		{ echo "Python 3.11 to 3.13 is needed: make PYTHON=python3.12 ..."; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --require-hashes -r requirements/dev.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
