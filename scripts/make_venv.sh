#!/bin/sh
# Usage: make_venv.sh PYTHON FOLDER
# Makes a virtual environment with pip in it, and changes nothing outside FOLDER.
set -eu
python=$1
folder=$2

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
    echo "error: $python is not Python 3.10 or later. See docs/development.md." >&2
    exit 1
fi
if "$folder/bin/python" -m pip --version >/dev/null 2>&1; then
    exit 0
fi
if "$python" -c 'import ensurepip' 2>/dev/null; then
    exec "$python" -m venv "$folder"
fi

# Debian and Ubuntu keep ensurepip in python3-venv. Unpacking their pip wheel needs no root.
echo "python3-venv is not installed: taking pip from the python3-pip-whl package." >&2
"$python" -m venv --without-pip "$folder"
folder=$(cd "$folder" && pwd)
mkdir -p "$folder/apt/lists/partial"
cd "$folder/apt"
set -- -qq -o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD" -o "APT::Sandbox::User=$(id -un)"
if ! { apt-get "$@" update && apt-get "$@" download python3-pip-whl; }; then
    echo "error: cannot get pip. Install your system's python3-venv package." >&2
    exit 1
fi
dpkg-deb --extract python3-pip-whl_*.deb .
set -- usr/share/python-wheels/pip-*.whl
"$folder/bin/python" "$1/pip" install --quiet --no-index --ignore-installed "$1"
cd "$folder"
rm -r apt
