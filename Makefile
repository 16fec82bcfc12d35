PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# glibc would return each large array's memory to the system, and fault it in again for the next test.
KEEP_MEMORY := MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=2000000000
PYTEST := $(KEEP_MEMORY) $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal --quiet
BENCHMARKS := $(addprefix speed.,reading scoring anfis commands logbook report serving month releases) accuracy.duplicates

# The fits magnify a difference in the last bit, and each processor's own vector instructions round differently. So
# `make models` holds Numba, OpenBLAS and NumPy to AVX2, which nearly every x86 processor has.
SAME_ARITHMETIC := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
ifneq ($(shell grep -s -m 1 -w avx2 /proc/cpuinfo),)
SAME_ARITHMETIC += NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= OPENBLAS_CORETYPE=Haswell
SAME_ARITHMETIC += NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR"
endif

.PHONY: install demo test test-tools lint bench figures models

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/cellgauge demo --out out/demo

# Every test that needs only Python and gcc.
test: install
	$(PYTEST) -m "not tools"

# The other tests, which need the emulators, Lua, a browser or further compilers.
test-tools: install
	$(PYTEST) -m tools

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Measures the README's tables again, on public data that it downloads.
figures: install
	$(BIN)/python -m benchmarks.accuracy.readme

# Fits the built-in models again, to public data that it downloads, and says whether they have changed.
models: install
	$(SAME_ARITHMETIC) $(BIN)/python -m fitting.build
	$(SAME_ARITHMETIC) $(BIN)/python -m fitting.warning
	$(SAME_ARITHMETIC) $(BIN)/python -m fitting.explanations

bench: install
	$(BIN)/pip install --quiet --editable '.[bench]'
	status=0; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || status=1; done; exit $$status
