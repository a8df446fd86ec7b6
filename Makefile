# Everything installs inside the checkout: uv in .tools, Python and the packages in .venv.
UV := .tools/bin/uv
BIN := .venv/bin
READY := .venv/.ready
export UV_PYTHON_INSTALL_DIR := $(CURDIR)/.tools/python

.PHONY: install demo test test-slow lint docs figures wheel benchmarks case-studies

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

docs: $(READY)
	$(BIN)/mkdocs build --strict

figures: $(READY)
	$(BIN)/python -m manual

wheel: $(READY)
	.ci/check-install

# GPy is no dependency of ours, so it gets an environment of its own.
.tools/gpy: | $(READY)
	$(UV) venv --quiet --python $(BIN)/python $@
	$(UV) pip install --quiet --python $@/bin/python GPy matplotlib setuptools

benchmarks: $(READY) .tools/gpy
	GPY_PYTHON=.tools/gpy/bin/python $(BIN)/python -m benchmarks $(SECTIONS)

case-studies: $(READY)
	for script in case_studies/*/run.py; do \
		$(BIN)/python -m case_studies.$$(basename $$(dirname $$script)).run || exit; \
	done
