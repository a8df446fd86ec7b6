# Everything installs inside the checkout: uv in .tools, Python and the packages in .venv.
UV := .tools/bin/uv
BIN := .venv/bin
READY := .venv/.ready
export UV_PYTHON_INSTALL_DIR := $(CURDIR)/.tools/python

.PHONY: install demo test test-slow lint benchmarks

install: $(READY)

$(UV):
	python3 -m venv .tools
	.tools/bin/python -m pip install --quiet uv

$(READY): pyproject.toml | $(UV)
	$(UV) sync --quiet --compile-bytecode --all-extras
	touch $@

demo: $(READY)
	$(BIN)/python examples/demo.py demo-output

test: $(READY)
	$(BIN)/pytest -q -n 2 -m "not slow"

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(READY)
	$(BIN)/python -m benchmarks.speed
