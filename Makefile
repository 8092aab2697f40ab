PYTHON ?= python3
INSTALL = pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt -e

# Modules are compiled as they are first imported, which is quicker than compiling them all, provided they are kept.
unexport PYTHONDONTWRITEBYTECODE

# A scenario or two for each family of models. `make run CORE=` runs the whole catalogue.
CORE = breakdowns-ten chain-worked-example tandem-unstable queue-md1 queue-map-map-1 queue-erlang-a queue-classes \
	fluid-on-off dist-mixture process-map rules-repair-crew

.PHONY: run test lint docs lowest studies clean

run: .venv/run/installed
	.venv/run/bin/mambench run $(CORE) $(ARGS)

test: .venv/test/installed
	.venv/test/bin/python -m pytest -n auto --dist worksteal $(ARGS)

lint: .venv/test/linters
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/mypy
	.venv/test/bin/lint-imports

docs: .venv/docs/installed
	.venv/docs/bin/python docs/api.py build/api
	@echo "The API reference is build/api/index.html"

# The lowest versions that pyproject.toml allows, on a few quick tests. They have wheels for Python 3.11 and 3.12.
lowest:
	$(PYTHON) -m venv .venv/lowest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",.*/\1==\2/p' pyproject.toml > .venv/lowest/versions.txt
	.venv/lowest/bin/python -m pip install --quiet --no-compile -c .venv/lowest/versions.txt -e . pytest hypothesis mpmath playwright
	.venv/lowest/bin/mambench run --help > /dev/null
	.venv/lowest/bin/mambench solve $(filter-out tandem-unstable,$(CORE)) > /dev/null
	.venv/lowest/bin/python -m pytest -q tests/reports tests/analytic/fitting tests/scenarios/files

studies: .venv/studies/installed
	.venv/studies/bin/mambench calibrate $(ARGS)
	.venv/studies/bin/python -m benchmarks.mutation

clean:
	rm -rf .venv build

.venv/run/installed: EXTRAS =
.venv/test/installed: EXTRAS = [test]
.venv/docs/installed: EXTRAS = [docs]
.venv/studies/installed: EXTRAS = [studies]
.venv/%/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m $(INSTALL) ".$(EXTRAS)"
	touch $@

.venv/test/linters: .venv/test/installed
	$(@D)/bin/python -m $(INSTALL) ".[lint]"
	touch $@
