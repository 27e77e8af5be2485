#!/bin/sh
# Make the environment named by the argument, with the package and its development tools.
set -eu
venv=$1
here=$(dirname "$0")

if [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "DOLFINx has a wheel for Linux on x86_64 only. See docs/install.md for conda." >&2
    exit 1
fi
if ! getconf GNU_LIBC_VERSION 2>/dev/null | awk -F'[ .]' '{ new = $2 > 2 || $3 >= 34 } END { exit !new }'; then
    echo "DOLFINx's wheel needs glibc 2.34 or later. See docs/install.md for conda." >&2
    exit 1
fi
sh "$here/system_packages.sh"
cmp -s pyproject.toml "$venv/installed.toml" && exit 0

# FFCx compiles against Python's headers.
find_python() {
    for python in ${PYTHON:-} python3 python3.14 python3.13 python3.12 \
        "${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")}"/versions/3.*/bin/python3; do
        if "$python" -c '
import ensurepip, os, sys, sysconfig
sys.exit(sys.version_info < (3, 12) or not os.path.exists(sysconfig.get_path("include") + "/Python.h"))
' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    return 1
}

if [ ! -x "$venv/bin/pip" ]; then
    if ! python=$(find_python); then
        # Debian 12 has nothing newer than 3.11.
        grep -qs bookworm /etc/os-release ||
            sh "$here/system_packages.sh" python3 python3-venv python3-dev ca-certificates
        python=$(find_python) || {
            echo "Python 3.12 or later is needed, with venv and its headers. Get one with" >&2
            echo "'pyenv install 3.13' or 'uv python install 3.13', or name it: make PYTHON=..." >&2
            exit 1
        }
    fi
    "$python" -m venv "$venv"
fi
echo "Installing DOLFINx and the other Python packages into $venv"
"$venv/bin/pip" install --quiet --disable-pip-version-check --editable '.[dev]'
cp pyproject.toml "$venv/installed.toml"
