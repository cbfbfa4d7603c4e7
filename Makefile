PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint bench cycling variational dinosaur schemes pictures clean

demo: $(VENV)/has-plot
	@sh examples/demo.sh build/demo

test: $(VENV)/has-test
	"$(BIN)/pytest" -n auto --maxprocesses 4

lint: $(VENV)/has-test $(VENV)/has-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

# An installed copy has its bytecode, so the one that is timed gets it too.
bench: $(VENV)/has-test
	"$(BIN)/python" -m compileall -q dfitool
	"$(BIN)/python" benchmarks/bench.py $(BENCH)
	"$(BIN)/python" benchmarks/in_memory.py

schemes: $(VENV)/has-plot
	@"$(BIN)/python" examples/compare_schemes.py

cycling: $(VENV)/has-plot
	@mkdir -p build
	@"$(BIN)/python" examples/cycling.py build/cycling.png

variational: $(VENV)/has-test
	@"$(BIN)/python" examples/variational.py

pictures: $(VENV)/has-plot
	sh examples/pictures.sh docs/pictures

dinosaur: $(VENV)/has-plot $(VENV)/has-sphere .venv-dinosaur/ready
	@test -n "$(ANALYSIS)" || { echo "Usage: make dinosaur ANALYSIS=state.nc" >&2; exit 2; }
	sh examples/dinosaur.sh "$(CURDIR)/.venv-dinosaur/bin/python" "$(ANALYSIS)" build/dinosaur

.venv-dinosaur/ready:
	$(PYTHON) -m venv .venv-dinosaur
	.venv-dinosaur/bin/pip install --quiet 'dinosaur==1.5.*' netCDF4
	@touch $@

$(VENV)/has-%: pyproject.toml setup.py dfitool/kernel/compiled.c | $(VENV)/bin/pip
	"$(BIN)/pip" install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

clean:
	rm -rf build dist *.egg-info $(VENV) .venv-dinosaur
