PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test hard slow lint speed search papers clean

demo: .venv/installed  ## solve a catalog model and write its figure
	$(BIN)/ocp solve tb-sitr-protective --out demo

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

hard: .venv/installed-dev  ## the hard cases, which .ci/run also runs
	$(BIN)/pytest -q -n auto --maxprocesses 4 --maxschedchunk 1 -m hard

slow: .venv/installed-dev  ## the tests that take too long for every change
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

speed: .venv/installed-peers  ## the tables of docs/speed.md, then those of batches, fits, groups and scenarios
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/batches.py
	$(BIN)/python benchmarks/fitting.py speed
	$(BIN)/python benchmarks/many_groups.py
	$(BIN)/python benchmarks/across.py

search: .venv/installed-peers  ## the tables of docs/search.md
	$(BIN)/python benchmarks/search.py cases
	$(BIN)/python benchmarks/search.py random
	$(BIN)/python benchmarks/linear_costs.py

papers: .venv/installed
	$(BIN)/python benchmarks/papers.py > docs/papers.md.new
	mv docs/papers.md.new docs/papers.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/installed

clean:
	rm -rf .venv demo dist
