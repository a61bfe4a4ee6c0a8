PYTHON ?= python3
BIN := .venv/bin

# The extra for this machine's GPU. CUDA 13 needs a driver from 580 and compute capability 7.5.
# To choose for yourself, set GPU to cuda, cuda12 or nothing, as in `make run GPU=`.
GPU ?= $(shell nvidia-smi --query-gpu=driver_version,compute_cap --format=csv,noheader 2>/dev/null \
	| awk -F', *' '/^[0-9]/ { print ($$1 + 0 >= 580 && $$2 + 0 >= 7.5) ? "cuda" : "cuda12"; exit }')
READY := .venv/ready$(GPU:%=-%)
COMMA := ,
EXTRAS := dev$(GPU:%=$(COMMA)%)
GPU_COMPILER := build/gpu-compiler

.PHONY: run test test-gpu-programs gpu-compiler test-lowest lint docs wheel paper experiments bench

run: $(READY)
	$(BIN)/mecjax corpus
	$(BIN)/mecjax score examples/ratings.csv
	$(BIN)/mecjax fit

# Only the tests of rounding and of fusion wait for XLA's optimizer. Plain `pytest` uses it for all.
# The last run sends eight CPU devices down every branch that a GPU would take.
test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not optimized" --quick-compiling
	$(BIN)/pytest -q -n 2 --dist loadfile -m optimized
	MECJAX_AS_ACCELERATOR=1 JAX_PLATFORMS=cpu $(BIN)/pytest -q -n 2 --dist loadfile -m accelerator --quick-compiling

# These compile for a GPU and run the result on NumPy, so they need no card.
test-gpu-programs: gpu-compiler
	JAX_PLATFORMS=cpu PYTHONPATH=$(GPU_COMPILER) $(BIN)/pytest -q -n 2 --gpu-programs tests/gpu_programs

# JAX's plug-in for CUDA and NVIDIA's assembler take 700 MB, and the plug-in must match jaxlib. They
# lie outside the environment, where JAX would look for a card each time that it starts.
gpu-compiler: $(READY)
	version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)") \
	&& test -d $(GPU_COMPILER)/jax_cuda13_pjrt-$$version.dist-info \
	|| { rm -rf $(GPU_COMPILER) && $(BIN)/python -m pip install --quiet --no-deps --target $(GPU_COMPILER) \
		jax-cuda13-plugin==$$version jax-cuda13-pjrt==$$version "nvidia-cuda-nvcc<14" "nvidia-nvvm<14"; }

# Each library that pyproject.toml gives a floor is installed at that floor. Old libraries use
# what the newer ones beneath them deprecate.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '[a-z-]+(\[[a-z0-9]+\])?>=[0-9.]+' \
		| sed -E 's/(\[.*\])?>=/==/' > build/lowest/floors.txt
	build/lowest/bin/python -m pip install --quiet -c build/lowest/floors.txt --editable ".[dev]"
	build/lowest/bin/pytest -q -n 2 --dist loadfile -W ignore::DeprecationWarning

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link, to a page or to a heading, is a warning, and so fails the build.
docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site . build/site

# The wheel is installed by itself, and runs the README's examples where no source is in sight.
wheel:
	rm -rf dist build/elsewhere
	$(PYTHON) -m venv --clear build/wheel
	build/wheel/bin/python -m pip install --quiet build twine
	build/wheel/bin/python -m build
	build/wheel/bin/twine check --strict dist/*
	build/wheel/bin/python -m pip install --quiet "$$(ls dist/*.whl)[plot]"
	mkdir build/elsewhere
	cd build/elsewhere && export PATH="$$PWD/../wheel/bin:$$PATH" && mecjax examples \
		&& sed -n '/^```pycon/,/^```$$/{s/^```.*//;p;}' ../../README.md > sessions.txt \
		&& sed -n '/^\$$ /,/[^\\]$$/p' ../../README.md | sed -n 's/^\$$ //p; /^    --/p' > commands.sh \
		&& python -m doctest sessions.txt && sh -ex commands.sh

paper: $(READY)
	$(BIN)/python -m experiments.paper

experiments: $(READY)
	for name in pictures tipping_map axioms coverage few_people false_alarms shrinking studies raters intervention edge_weights; do \
		$(BIN)/python -m experiments.$$name || exit 1; \
	done

bench: $(READY)
	$(BIN)/python -m benchmarks

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
