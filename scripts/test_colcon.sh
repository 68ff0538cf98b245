#!/usr/bin/env bash
# Usage: test_colcon.sh VENV [PYTEST_ARGUMENT]...
# Builds and tests the package with colcon, in a workspace inside VENV.
set -eo pipefail
source_folder=$(cd "$(dirname "$0")/.." && pwd)
venv=$(cd "$1" && pwd)
shift
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv"

rm -rf "$venv/workspace"
mkdir "$venv/workspace"
cd "$venv/workspace"
colcon build --paths "$source_folder"

source install/setup.bash
magmap --version
for executable in magmap magnetic_localizer magnetic_mapper simulated_robot; do  # where `ros2 run` looks
    ls "install/magnetic_array_mapping/lib/magnetic_array_mapping/$executable"
done

colcon test --paths "$source_folder" --event-handlers console_direct+ \
    --return-code-on-test-failure --pytest-args "$@"
colcon test-result --verbose
