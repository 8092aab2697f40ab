PYTHON ?= python3

.PHONY: run test lint clean

run: .venv/run/installed
	.venv/run/bin/mambench run $(ARGS)

test: .venv/test/installed
	.venv/test/bin/python -m pytest -n auto --dist worksteal $(ARGS)

lint: .venv/test/installed
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/mypy
	.venv/test/bin/lint-imports

clean:
	rm -rf .venv

.venv/run/installed: EXTRAS =
.venv/test/installed: EXTRAS = [test,lint]
.venv/%/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".$(EXTRAS)"
	touch $@
