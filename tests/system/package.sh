#!/usr/bin/env bash
# package.sh WHEELS: runs the demo installed outside the checkout, from the built wheel and from a
# git URL (so, of the last commit). `make test-install` runs it.
set -euo pipefail
cd "$(dirname "$0")/../.."
checkout=$PWD
wheels=$(realpath "$1")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

try() {
    local source=$1
    shift
    "${PYTHON:-python3}" -m venv --clear venv
    venv/bin/pip install --quiet --disable-pip-version-check -c "$checkout/constraints.txt" \
        --find-links "$wheels" "$@"
    venv/bin/python "$checkout/tests/system/demo.py" "$source" venv/bin/truckagent demo
}

try "the wheel" --no-index "$wheels"/truckagent-*.whl
try "a git URL" "git+file://$checkout"
