# Every target sets up its own virtual environment. docs/development.md describes them.

PYTHON ?= python3
PYTHON_3_10 ?= python3.10
PYTEST_ARGS ?=
BENCHMARK_ARGS ?=

PACKAGE := magnetic_array_mapping
INSTALL := bin/python -m pip install --quiet --disable-pip-version-check
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
METADATA := setup.py package.xml Makefile
HUMBLE_VERSIONS := 'numpy==1.21.*' 'scipy==1.8.*' 'matplotlib==3.5.*' 'pyparsing==2.4.*' \
	'threadpoolctl==3.1.*'
# The node tests skip where ROS is missing. Importing it first turns that into a failure.
REQUIRE_ROS := bin/python -c 'import rclpy.node, diagnostic_msgs.msg, nav_msgs.msg, \
	sensor_msgs.msg, std_srvs.srv, visualization_msgs.msg'

# A sourced ROS installation would get mixed up with the wheels.
ifdef ROS_DISTRO
unexport AMENT_PREFIX_PATH COLCON_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION
endif

.PHONY: demo test lint format test-jazzy test-humble-versions test-colcon benchmark \
	benchmark-largest studies clean

demo: .venv/.installed
	.venv/bin/magmap demo

# The nodes' tests start processes that need both cores, so they run last and alone.
test: lint
	.venv/$(REQUIRE_ROS)
	$(ONE_THREAD) .venv/bin/python -m pytest --numprocesses 2 --ignore test/ros $(PYTEST_ARGS)
	.venv/bin/python -m pytest test/ros $(PYTEST_ARGS)

lint: .venv/.installed-for-tests
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	PYTHONPATH=.venv/stubs .venv/bin/mypy

format: .venv/.installed-for-tests
	.venv/bin/ruff check --fix-only .
	.venv/bin/ruff format .

test-jazzy: .venv-jazzy/.installed
	.venv-jazzy/$(REQUIRE_ROS)
	.venv-jazzy/bin/python -m pytest $(PYTEST_ARGS)

test-humble-versions: .venv-humble/.installed
	.venv-humble/bin/python -m pytest $(PYTEST_ARGS)

test-colcon: .venv-colcon/.installed
	.venv-colcon/$(REQUIRE_ROS)
	scripts/test_colcon.sh .venv-colcon $(PYTEST_ARGS)

benchmark: .venv-benchmark/.installed
	.venv-benchmark/bin/python -m benchmarks $(BENCHMARK_ARGS)

benchmark-largest: .venv/.installed
	.venv/bin/python -m benchmarks.solver --only parts $(BENCHMARK_ARGS)

studies: .venv/.installed
	.venv/bin/python -m benchmarks.paper_studies

clean:
	rm -rf .venv .venv-* .*_cache .hypothesis *.egg-info build dist install log

.venv/.installed: $(METADATA)
	scripts/make_venv.sh $(PYTHON) $(@D)
	$(@D)/$(INSTALL) --editable .
	touch $@

# Each NumPy release changes its type stubs. mypy gets its own copy, the same on every Python.
.venv/.installed-for-tests: .venv/.installed
	$(@D)/$(INSTALL) --editable '.[test,lint,kilted]'
	$(@D)/$(INSTALL) --upgrade --target $(@D)/stubs --no-deps --python-version 3.11 \
		--ignore-requires-python 'numpy==2.4.*'
	touch $@

.venv-jazzy/.installed: $(METADATA)
	scripts/make_venv.sh $(PYTHON) $(@D)
	$(@D)/$(INSTALL) --editable '.[test,jazzy]'
	touch $@

# PyYAML 5.4 has no wheel for Python 3.10, and builds only with the Cython of its time.
.venv-humble/.installed: $(METADATA)
	PYENV_VERSION=3.10 scripts/make_venv.sh $(PYTHON_3_10) $(@D)
	$(@D)/$(INSTALL) 'Cython<3' wheel
	$(@D)/$(INSTALL) --no-build-isolation 'PyYAML==5.4.*'
	$(@D)/$(INSTALL) --editable '.[test]' $(HUMBLE_VERSIONS)
	touch $@

# pip brings only the dependencies here: the package itself must come from colcon.
.venv-colcon/.installed: $(METADATA)
	scripts/make_venv.sh $(PYTHON) $(@D)
	$(@D)/$(INSTALL) --editable '.[test,kilted]' colcon-common-extensions
	$(@D)/bin/python -m pip uninstall --quiet --yes $(PACKAGE)
	touch $@

.venv-benchmark/.installed: $(METADATA)
	scripts/make_venv.sh $(PYTHON) $(@D)
	$(@D)/$(INSTALL) --editable '.[benchmark,kilted]'
	touch $@
