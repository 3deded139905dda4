#!/usr/bin/env bash
# service.sh WHEELS BACKEND [PYTEST_ARGUMENT...]: installs and tries the service in a guest with real
# systemd and SocketCAN. `make test-system` runs it.
set -euo pipefail
cd "$(dirname "$0")/../.."
. tests/system/rigs.sh

begin test-system
cp -r "$1" "$share/wheels"
cp -r "$2" "$share/backend"
mkdir "$share/checkout"
cp -r README.md calibration constraints.txt dbc docs pyproject.toml systemd truckagent \
    "$share/checkout/"
check_in_guest 1800 --ignore check_container.py "${@:3}"
