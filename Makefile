PYTHON ?= python3
INSTALL = pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt -e

# Modules are compiled as they are first imported, which is quicker than compiling them all, provided they are kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint clean

run: .venv/run/installed
	.venv/run/bin/mambench run $(ARGS)

test: .venv/test/installed
	.venv/test/bin/python -m pytest -n auto --dist worksteal $(ARGS)

lint: .venv/test/linters
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/mypy
	.venv/test/bin/lint-imports

clean:
	rm -rf .venv

.venv/run/installed: EXTRAS =
.venv/test/installed: EXTRAS = [test]
.venv/%/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m $(INSTALL) ".$(EXTRAS)"
	touch $@

.venv/test/linters: .venv/test/installed
	$(@D)/bin/python -m $(INSTALL) ".[lint]"
	touch $@
