# Every target does its own set-up. ROS 2 is Jazzy, in .venv; with DISTRO=kilted it is Kilted, in
# .venv-kilted.

PYTHON ?= python3
DISTRO ?= jazzy
# Tests of real nodes mostly wait, so even two cores have room for three test files at once.
WORKERS ?= $(if $(ARGS),0,3)

# setup.py's name for each distribution's wheels.
EXTRA_jazzy = jazzy
EXTRA_kilted = ros
EXTRA = $(or $(EXTRA_$(DISTRO)),$(error DISTRO is jazzy or kilted, not $(DISTRO)))
VENV = $(if $(filter jazzy,$(EXTRA)),.venv,.venv-$(DISTRO))
BIN = $(VENV)/bin
INSTALLED = $(VENV)/installed-$(DISTRO)

# pip would leave behind the wheels that only the other distribution has, so an environment with
# another major version of rclpy is set aside.
RCLPY_jazzy = ros_rclpy-7.%
RCLPY_kilted = ros_rclpy-9.%
RCLPY = $(notdir $(wildcard $(VENV)/lib/python*/site-packages/ros_rclpy-*.dist-info))
OTHER_RCLPY = $(filter-out $(RCLPY_$(DISTRO)),$(RCLPY))

# Where the wheels exist, a sourced ROS 2 installation must not mix with them.
ifeq ($(if $(AMENT_PREFIX_PATH),$(shell uname -sm)),Linux x86_64)
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION
endif

.PHONY: setup demo test fuzz lint benchmarks

setup: $(INSTALLED)
	@$(BIN)/python -m grds_ros.bootstrap

demo: setup
	$(BIN)/grds demo $(ARGS)

test: setup
	$(BIN)/python -m pytest -n $(WORKERS) --dist loadfile $(ARGS)

fuzz: setup
	GRDS_SCHEDULES=0:10000 $(BIN)/python -m pytest -q -n auto test/agent/test_fault_schedules.py
	GRDS_CHURN_SECONDS=300 $(BIN)/python -m pytest -q test/ros/test_churn.py

lint: $(INSTALLED)
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

benchmarks: setup
	$(BIN)/python -m benchmarks $(ARGS)

$(INSTALLED): setup.py package.xml
ifneq ($(OTHER_RCLPY),)
	@old=$$(mktemp -d $(VENV)-old-XXXX) && mv $(VENV) $$old && \
	echo "$(VENV) held another ROS 2 distribution. It is now in $$old, which you may delete."
endif
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRA),dev]"
	touch $@
