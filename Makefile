# Each target builds .venv if it is absent, so only python3 and make are needed.
BIN := .venv/bin
# mlflow/ has no __init__.py, which would hide the library from a program run in this folder.
PACKAGES := mlflow $(filter-out benchmarks,$(patsubst %/__init__.py,%,$(wildcard */__init__.py)))
# .python-version asks for 3.12. Where pyenv lacks it, or there is no pyenv, 3.11 serves too.
PYTHON ?= $(shell for python in python3.12 python3; do $$python -c '' 2>/dev/null && echo $$python && exit; done; cd / && python3 -c 'import sys; print(sys.executable)')

.PHONY: run serve test test-slow lint docs benchmarks results priors lock install FORCE

run: install
	$(BIN)/lossbench recalibrate --preset quick

serve: install
	$(BIN)/lossbench serve

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

test-slow: install
	$(BIN)/pytest -m slow -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p lossbench
	$(BIN)/lint-imports

docs: install
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint requirements.lock \
		--requirements pyproject.toml --extra docs
	$(BIN)/mkdocs build

benchmarks: install
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint requirements.lock numpyro
	$(BIN)/python -m benchmarks

results: install
	$(BIN)/python -m benchmarks.results $(ARGS)

priors: install
	$(BIN)/python -m benchmarks.shipped_priors $(ARGS)

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate --output-file requirements.lock pyproject.toml

install: .venv/.package

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

# A strict editable install links each file, so it is redone when the list of files changes.
.venv/.files: FORCE | $(BIN)/uv
	@find $(PACKAGES) -type f -not -path '*/__pycache__/*' | sort > $@.new
	@if cmp -s $@.new $@ && [ -d build ]; then rm $@.new; else mv $@.new $@; fi

.venv/.package: .venv/.files pyproject.toml requirements.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode \
		--constraint requirements.lock --reinstall-package lossbench \
		--config-settings-package lossbench:editable_mode=strict --editable '.[dev]'
	@touch $@
