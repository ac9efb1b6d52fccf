PYTHON ?= python3
BIN := .venv/bin

# Tests and benchmarks start the program hundreds of times, and an install keeps its bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test coverage installed soak emergencies bench lint models schemas

demo: .venv/has-run
	$(BIN)/eupnea demo

test: .venv/has-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 5 --dist worksteal

coverage: .venv/has-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 tests/monitor/alarms tests/monitor/indirect \
		--cov eupnea/monitor/alarms --cov-branch --cov-report term-missing --cov-fail-under 95

installed:
	PYTHON=$(PYTHON) tests/installed.sh

soak: .venv/has-test
	$(BIN)/python -m benchmarks.soak $(if $(SHORT),--short)

emergencies: .venv/has-run
	$(BIN)/python -m benchmarks.emergencies $(if $(SHORT),--short) $(if $(ONLY),--only $(ONLY))

bench: .venv/has-bench
	$(BIN)/python -m benchmarks.speed $(if $(ONLY),--only $(ONLY))

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

models: .venv/has-train
	$(BIN)/python -m eupnea.training

schemas: .venv/has-run
	$(BIN)/python -m eupnea.messages.schemas schemas

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
