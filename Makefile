PYTHON ?= python3
VENV ?= .venv
RACE ?= flights text small-dense
CHOOSE ?= $(RACE)
FAMILIES ?= poisson tweedie gamma huber multinomial multitask
BIN := $(VENV)/bin
NATIVE := setup.py pyproject.toml $(wildcard src_c/* dsal/_kernels/*.pyx dsal/_kernels/*.pxd)
# The tests that cover the most for their time.
QUICK := tests/kernels tests/solvers/test_optimum.py tests/cli/test_fit.py tests/cli/test_use.py \
	$(patsubst %,tests/estimators/test_%.py,bad_input conformance cv options paths progress) \
	tests/io/test_model.py tests/io/test_read_table.py tests/tables/test_new_rows.py \
	tests/tables/test_steps.py tests/table_models/test_certificate.py \
	tests/test_limits.py tests/test_released_interface.py tests/test_threads.py
# Two files at a time, so idle threads must sleep and not spin.
PYTEST := OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder
LOWEST := $(VENV)/lowest

.PHONY: demo demo-mpi bench test quick lowest lint clean

demo: $(VENV)/.demo
	$(BIN)/python -m examples.flights

demo-mpi: $(VENV)/.demo $(VENV)/.mpi
	$(BIN)/mpiexec -n 4 $(BIN)/python -m examples.flights_mpi

test: lint
	$(PYTEST)

quick: $(VENV)/.test
	$(PYTEST) $(QUICK)

# The old packages shadow the new. The kernels use no C API of NumPy's, so one build serves both.
lowest: $(LOWEST)/.installed
	PYTHONPATH="$(abspath $(LOWEST))" $(PYTEST) $(QUICK)

$(LOWEST)/.installed: .ci/lowest.py pyproject.toml | $(VENV)/.test
	rm -rf $(LOWEST)
	$(BIN)/python .ci/lowest.py > $(LOWEST).txt
	$(BIN)/python -m pip install --quiet --no-compile --no-warn-conflicts --only-binary :all: \
		--target $(LOWEST) --requirement $(LOWEST).txt
	touch $@

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint dsal
	$(BIN)/mypy
	$(BIN)/lint-imports

# In an environment of its own, since adelie holds NumPy at 1.26.
bench:
	$(MAKE) VENV=$(VENV)-bench $(VENV)-bench/.bench
	$(VENV)-bench/bin/python -m bench.baselines
	$(VENV)-bench/bin/python -m bench.paper
	$(VENV)-bench/bin/python -m bench.machine
	$(VENV)-bench/bin/python -m bench.distributed speedup shards
	$(VENV)-bench/bin/python -m bench.dask
	$(VENV)-bench/bin/python -m bench.race $(RACE)
	$(VENV)-bench/bin/python -m bench.choose $(CHOOSE)
	$(VENV)-bench/bin/python -m bench.families $(FAMILIES)
	$(VENV)-bench/bin/python -m bench.encoder
	$(VENV)-bench/bin/python -m bench.tables
	$(VENV)-bench/bin/python -m bench.text
	$(VENV)-bench/bin/python -m bench.one_row
	$(VENV)-bench/bin/python -m bench.online
	$(VENV)-bench/bin/python -m bench.boosting
	$(VENV)-bench/bin/python -m bench.boosting --rows 1000000 10000000

clean:
	rm -rf $(VENV) $(VENV)-bench build *.egg-info dsal/_kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Builds the package and installs it with one of its extras.
$(VENV)/.%: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
