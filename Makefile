# Every target does its own set-up. `make test DISTRO=jazzy` uses the Jazzy wheels, in .venv-jazzy.

PYTHON ?= python3
DISTRO ?= kilted

EXTRA_kilted = ros
EXTRA_jazzy = jazzy
EXTRA = $(or $(EXTRA_$(DISTRO)),$(error DISTRO is kilted or jazzy, not $(DISTRO)))
VENV = $(if $(filter ros,$(EXTRA)),.venv,.venv-$(DISTRO))
BIN = $(VENV)/bin

# Where the wheels exist, a sourced ROS 2 installation must not mix with them.
ifeq ($(if $(AMENT_PREFIX_PATH),$(shell uname -sm)),Linux x86_64)
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION
endif

.PHONY: setup demo test fuzz lint benchmarks

setup: $(VENV)/installed
	@$(BIN)/python -m grds_ros.bootstrap

demo: setup
	$(BIN)/grds demo $(ARGS)

test: setup
	$(BIN)/python -m pytest $(ARGS)

fuzz: setup
	GRDS_SCHEDULES=0:10000 $(BIN)/python -m pytest -q test/agent/test_fault_schedules.py
	GRDS_CHURN_SECONDS=300 $(BIN)/python -m pytest -q test/ros/test_churn.py

lint: $(VENV)/installed
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

benchmarks: setup
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/installed: setup.py package.xml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRA),dev]"
	touch $@
