#!/usr/bin/env bash
# Removes what install.sh installed.
set -euo pipefail

usage="Usage: sudo uninstall.sh [--purge]

Removes the truckagent service and program, and the network files that install.sh wrote.

  --purge  also delete configuration, calibration, state, recorded runs, and the user and group"

case $* in
'' | --purge) ;;
-h | --help) echo "$usage" && exit ;;
*) echo "$usage" >&2 && exit 2 ;;
esac
if [ "$(id -u)" -ne 0 ]; then
    echo "uninstall.sh: this needs root: run it with sudo" >&2
    exit 1
fi

unit=/etc/systemd/system/truckagent.service
[ ! -e $unit ] || systemctl --quiet disable --now truckagent
uplink=/etc/systemd/system/truckagent-uplink.service
[ ! -e $uplink ] || systemctl --quiet disable --now truckagent-uplink
web=/etc/systemd/system/truckagent-web.service
[ ! -e $web ] || systemctl --quiet disable --now truckagent-web
rm -rf $unit $uplink $web /opt/truckagent /usr/local/bin/truckagent /etc/systemd/network/80-truckagent-*
rm -f {$unit,$uplink,$web}.d/state-dir.conf
systemctl daemon-reload
if systemctl --quiet is-active systemd-networkd; then networkctl reload; fi

if [ $# -eq 0 ]; then
    echo "Removed. /etc/truckagent and /var/lib/truckagent are kept."
    exit
fi
rm -rf /etc/truckagent /var/lib/truckagent $unit.d $uplink.d $web.d
if id truckagent-web &>/dev/null; then userdel truckagent-web 2>/dev/null; fi
if id truckagent-uplink &>/dev/null; then userdel truckagent-uplink 2>/dev/null; fi
if id truckagent &>/dev/null; then userdel truckagent 2>/dev/null; fi
if getent group truckagent >/dev/null; then groupdel truckagent; fi
echo "Removed, with configuration and state. A state_dir elsewhere is kept."
