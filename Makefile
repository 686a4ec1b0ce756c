PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: test-container test-slurm test-lowest wheels pins descriptor
.PHONY: atlas network parcels picture demo test lint bench papers clean

# Simulate a head and process it, or with BIDS=path process that dataset.
demo: $(VENV)/.installed
ifdef BIDS
	$(BIN)/unshade "$$BIDS" demo/own participant
else
	$(BIN)/python -m unshade.bidsapp.demo demo/bids
	$(BIN)/unshade demo/bids demo/out participant
endif

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 2 --dist worksteal $(PYTEST_ARGS)

# Needs Docker or Podman. OFFLINE=1 needs no image registry; see docs/containers.md.
test-container: $(VENV)/.installed-test $(if $(OFFLINE),wheels)
	OFFLINE=$(OFFLINE) $(BIN)/pytest tests/deployment/test_container.py $(PYTEST_ARGS)

# Needs root, and Debian's slurm-wlm, munge and iproute2; see docs/clusters.md.
test-slurm: $(VENV)/.installed-test
	unshare --net --uts $(BIN)/pytest tests/deployment/test_slurm.py $(PYTEST_ARGS)

# One scan through both levels, on the lowest version of each dependency that is declared.
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct .
	cd build/lowest && bin/python -m unshade.bidsapp.demo bids \
		&& bin/unshade bids out participant --output-spaces MNI152NLin2009aSym --write-graph \
		&& bin/unshade bids out group

# Needs UNSHADE_DATA; see docs/anatomy.md.
atlas: $(VENV)/.installed
	$(BIN)/python -m tools.build_atlas

# Needs UNSHADE_DATA, and takes about 85 minutes on one core; see docs/network.md.
network: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[train]'
	$(BIN)/python -m tools.network $(NETWORK_ARGS)

parcels: $(VENV)/.installed
	$(BIN)/python tools/build_parcels.py

picture: demo $(VENV)/.installed-test
	$(BIN)/python tools/readme_picture.py demo/out/sub-demo.html docs/report.png

wheels: | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir container/wheels \
		--requirement container/requirements.txt setuptools

pins: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet pyproject.toml --python-version 3.11 --python-platform linux \
		--no-annotate --custom-compile-command 'make pins' --output-file container/requirements.txt

descriptor: $(VENV)/.installed
	$(BIN)/python container/descriptor.py > container/boutiques.json

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

# Both need UNSHADE_DATA; see benchmarks/README.md.
bench: $(VENV)/.installed-test
	$(BIN)/python benchmarks/bench.py $(BENCH_ARGS)

papers: $(VENV)/.installed-test
	$(BIN)/python benchmarks/papers.py

clean:
	rm -rf demo build dist *.egg-info container/wheels

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("unshade needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	@touch $@ $(VENV)/.installed
