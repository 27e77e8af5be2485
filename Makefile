# make install, make demo and make test each work alone on a fresh clone.
VENV ?= .venv
RANKS ?= 2
SIMULATOR ?= ../shared/simulator
PARTS ?= $(HOME)/.cache/dolfinx-fwi-parts
BIN := $(VENV)/bin
FWI := $(BIN)/mpirun -n $(RANKS) $(BIN)/dolfinx-fwi
SAMPLES := dolfinx_fwi/case/samples

.PHONY: install demo circle test acceptance long-tests scoreboard qualify lint docs wheel-test

install:
	@sh tools/install.sh $(VENV)
	@$(BIN)/python -m compileall -q dolfinx_fwi

demo: install
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/scanned_weld.py

circle: install
	$(FWI) simulate $(SAMPLES)/circle.toml -o out/circle.mfmc --overwrite
	$(FWI) invert $(SAMPLES)/circle.toml --data out/circle.mfmc -o out/circle --overwrite

test: install
	$(BIN)/pytest -n $(RANKS) -m "not slow"

acceptance: install
	$(BIN)/pytest -n $(RANKS) -m slow
	$(BIN)/pytest tests/acceptance -n $(RANKS) -m "not long" --durations=0

long-tests: install
	$(BIN)/pytest tests/acceptance -n $(RANKS) -m long --durations=0

# ONLY="hole civa" takes the captures whose names hold one of those words.
scoreboard: install
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python benchmarks/scoreboard.py $(ONLY)

# SEED=n draws 48 unseen parts, and keeps them in PARTS. ONLY="0 12" takes those numbers.
qualify: install
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python benchmarks/qualify.py $(SIMULATOR) $(PARTS) $(SEED) $(ONLY)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link, or any other warning, fails the build.
docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs out/manual

wheel-test: install
	sh tools/test_wheel.sh $(VENV)
