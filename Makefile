PYTHON ?= python3
DATABASES ?= sqlite
WORKERS ?= auto
BIN := .venv/bin

.PHONY: demo test check bench install

demo: .venv/app
	@$(BIN)/caipe demo

test: .venv/dev
	@failed=; for database in $(DATABASES); do \
		TEST_DATABASE=$$database TEST_DATABASES="$(DATABASES)" \
		$(BIN)/pytest -n $(WORKERS) --dist worksteal $(if $(SLOW),--slow) $(ARGS) || failed="$$failed $$database"; \
	done; [ -z "$$failed" ] || { echo "Tests failed on:$$failed"; exit 1; }

check: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	DJANGO_SETTINGS_MODULE=tests.settings $(BIN)/python manage.py makemigrations --check --dry-run

bench: .venv/dev
	@$(BIN)/python -m tests.benchmarks $(ARGS)

install: .venv/app

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/app: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/dev: pyproject.toml client/pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]' -e 'client[mcp]'
	@touch $@ .venv/app
