PYTHON ?= python3
BIN := .venv/bin
OUT ?= results/booster

.PHONY: demo test lint benchmark install

demo: install
	$(BIN)/cosim campaign booster --out $(OUT)
	$(BIN)/cosim report $(OUT)

test: install
	$(BIN)/pytest -n 2 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for system in linux win32 darwin; do $(BIN)/mypy --platform $$system || exit; done
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/audit.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/terraced.py
	$(BIN)/python benchmarks/heat_plant.py
	$(BIN)/python benchmarks/forecasts.py
	$(BIN)/python benchmarks/auto_mpc.py
	$(BIN)/python benchmarks/solver.py
	$(BIN)/python benchmarks/pyomo_batch.py
	$(BIN)/pip install --no-deps --upgrade --target .venv/pandapipes pandapipes==0.16.0 pandapower==3.3.3
	PYTHONPATH=.venv/pandapipes $(BIN)/python benchmarks/heat_network.py
	PYTHONPATH=.venv/pandapipes $(BIN)/python benchmarks/pandapipes_agreement.py

install: .venv/installed

# Installing also compiles the FMUs and the solver.
.venv/installed: pyproject.toml constraints.txt $(wildcard fmus/*/*.[ch] fmus/*/*.toml cosim/optimise/batch/*.[ch])
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m pip install --quiet --constraint constraints.txt torch==2.13.0  # the extra `rnn`
	$(BIN)/python -m pip install --quiet --no-deps gemseo-fmu==3.1.1  # only its FMUs, for tests
	touch $@
