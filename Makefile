PYTHON ?= python3
BIN := .venv/bin

# The client, and the commands that work on files.
ON_WINDOWS := $(addprefix -p emgd.,models drivers.recordings drivers.text daemon.tools.reports) \
	$(addprefix -m emgd.daemon.,client signals recording.loading tools.cli.main) \
	$(addprefix -m emgd.daemon.tools.cli.commands.,info train adapt replay evaluate channels compare listen run service)

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/emgd demo

test: .venv/installed-dev .venv/installed-ros
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform darwin
	$(BIN)/mypy --platform win32 --follow-imports=silent $(ON_WINDOWS)
	PYTHONPATH=.ci/typing $(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

# These wheels change every process of a venv, so they lie beside it. They exist for CPython 3.11
# on x86-64 Linux; elsewhere the ROS 2 tests skip.
.venv/installed-ros: tests/daemon/tools/bridge/ros-wheels.txt | $(BIN)/pip
	if [ "$$(uname -sm) $$($(BIN)/python -V | cut -d. -f1,2)" = "Linux x86_64 Python 3.11" ]; then \
		$(BIN)/pip install --quiet --no-deps --ignore-installed --prefix .venv/ros -r $<; fi
	touch $@
