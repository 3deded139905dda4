#!/usr/bin/env bash
# Installs or upgrades the truckagent service. docs/start/deployment.md is the manual.
set -euo pipefail
umask 022

PREFIX=/opt/truckagent
CONFIG=/etc/truckagent/truckagent.toml
STATE=/var/lib/truckagent
UNITS=/etc/systemd/system
UNIT=$UNITS/truckagent.service
UPLINK=$UNITS/truckagent-uplink.service
WEB=$UNITS/truckagent-web.service
NETWORK=/etc/systemd/network
here=$(dirname "$(readlink -f "$0")")
python=${PYTHON:-/usr/bin/python3}
interface='' bitrate='' wheels='' member=${SUDO_USER:-} release=''

usage() {
    cat <<'TEXT'
Usage: sudo install.sh [--interface NAME] [--bitrate BPS] [--wheels FOLDER] [--user NAME]

Installs or upgrades the truckagent service. Configuration, calibration and state are kept.

  --interface NAME  the CAN interface, written into a new configuration (default: can0).
                    vcan0 makes a virtual bus, for use with `truckagent simulate`.
  --bitrate BPS     have systemd-networkd bring the interface up at this rate, usually 250000 or
                    500000. Without it, the interface's settings are left alone.
  --wheels FOLDER   install from a folder made by `make wheels`, with no network
                    (default: the wheels beside this script, or else this checkout).
  --user NAME       add this user to the group truckagent, whose members may start and abort runs
                    (default: the user who called sudo).

PYTHON names the interpreter (default: /usr/bin/python3; 3.11 or newer).
TEXT
}

fail() {
    echo "install.sh: $2" >&2
    exit "$1"
}

read_options() {
    while [ $# -gt 0 ]; do
        case $1 in
        -h | --help) usage && exit ;;
        --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
        --interface) interface=${2:-} ;;
        --bitrate) bitrate=${2:-} ;;
        --wheels) wheels=${2:-} ;;
        --user) member=${2:-} ;;
        *) fail 2 "unknown option $1; see --help" ;;
        esac
        [ -n "${2:-}" ] || fail 2 "$1 needs a value; see --help"
        shift 2
    done
    [[ $interface =~ ^[A-Za-z0-9_-]{0,15}$ ]] ||
        fail 2 "--interface: expected a name such as can0, got $interface"
    [[ $bitrate =~ ^([1-9][0-9]{4,5}|1000000)?$ ]] ||
        fail 2 "--bitrate: expected bit/s, such as 250000 or 500000, got $bitrate"
    [ -z "$member" ] || id "$member" &>/dev/null || fail 2 "--user: there is no user $member"
    [ -n "$wheels" ] || [ "$here" -ef "$here/../systemd" ] || wheels=$here
    if [ -n "$wheels" ]; then
        package=("$wheels"/truckagent-*.whl) pip_wheel=("$wheels"/pip-*.whl)
        [[ -f ${package[0]} && ${#package[@]} -eq 1 && -f ${pip_wheel[0]} ]] ||
            fail 2 "$wheels: expected one truckagent wheel and one of pip, as \`make wheels\` leaves"
    fi
}

check_computer() {
    [ "$(id -u)" -eq 0 ] || fail 1 "this needs root: run it with sudo"
    [ -d /run/systemd/system ] || fail 1 "systemd is not running here; use the container instead"
    if [ -z "$wheels${PYTHON:-}" ] && ! "$python" -c 'import ensurepip' 2>/dev/null; then
        echo "Installing Debian's python3-venv"
        apt-get -qq update
        apt-get -qq install --no-install-recommends python3-venv
    fi
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail 1 "$python is not Python 3.11 or newer; name another with PYTHON=/path/to/python"
}

# Each release gets its own folder, so a failed upgrade leaves the running one untouched.
build_release() {
    mkdir -p "$PREFIX"
    release=$(mktemp -d "$PREFIX/release-XXXXXX")
    chmod 755 "$release"
    echo "Installing into $release"
    local install=(install --quiet --disable-pip-version-check --no-cache-dir --only-binary :all:)
    if [ -n "$wheels" ]; then
        # pip runs from its own wheel: a bare Debian has none, and there is no network to get it.
        "$python" -m venv --without-pip "$release"
        "$release/bin/python" "${pip_wheel[0]}/pip" "${install[@]}" --no-index \
            --find-links "$wheels" "${package[0]}[web]" ||
            fail 1 "pip failed. The wheels must be for $(uname -m) and $("$python" -V)."
        cp "$wheels/deployment.md" "$release/"
    else
        "$python" -m venv "$release"
        "$release/bin/pip" "${install[@]}" -c "$here/../constraints.txt" "$here/..[web]" ||
            fail 1 "pip failed. Without a network, install from a folder made by \`make wheels\`."
        cp "$here/../docs/start/deployment.md" "$release/"
    fi
}

# A folder that cannot be prepared is left to the user, who may have opened it to the units by hand.
check_state_dir() {
    state=${state:-$STATE}
    local problem=''
    if [[ $state/ =~ ^/(home|root|run|tmp|var/tmp|dev|opt/truckagent)/ ]]; then
        problem="is hidden from the services, or does not last"
    elif [[ $state == *[\"\\%]* ]]; then
        problem="has a quote, a backslash or a % in it"
    elif [[ $state != "$STATE" && -e $state && $(stat -c %U "$state") != truckagent &&
        -n $(find "$state" -mindepth 1 -maxdepth 1 ! -name lost+found) ]]; then
        problem="holds files, and does not belong to the user truckagent"
    fi
    [ -n "$problem" ] || return 0
    echo "install.sh: $CONFIG: state_dir $state $problem, so the services are not given it." \
        "Name a new folder such as /data/truckagent, and run this again." >&2
    state=$STATE
}

# The units may write nowhere but in the usual state folder, unless they are told of another.
allow_state_dir() {
    local job file
    for job in '' uplink web; do
        file=$UNITS/truckagent${job:+-$job}.service.d/state-dir.conf
        if [ "$state" = "$STATE" ]; then
            rm -f "$file"
            continue
        fi
        mkdir -p "${file%/*}"
        cat >"$file" <<TEXT
# Written by install.sh, from state_dir in $CONFIG.
[Unit]
RequiresMountsFor="$state"
[Service]
ReadWritePaths="$state${job:+/$job}"
TEXT
    done
}

# Sets $state to the state folder, and $channel to the SocketCAN interface that the configuration
# names; empty for other adapters.
settle_configuration() {
    if [ ! -e "$CONFIG" ]; then
        mkdir -p "${CONFIG%/*}"
        sed "s/\"can0\"/\"${interface:-can0}\"/" "$here/truckagent.toml" >"$CONFIG"
    fi
    "$release/bin/truckagent" check --config "$CONFIG" --listen 0 >/dev/null ||
        fail 2 "the new release cannot use $CONFIG, so it was not installed"
    channel=$("$release/bin/python" -I -c 'from truckagent.config import load_config
can = load_config().can
print(can.channel if can.interface == "socketcan" else "")')
    state=$("$release/bin/python" -I -c 'from truckagent.config import load_config
state = load_config().service.state_dir
print(state.resolve() if state else "")')
    check_state_dir
    [ "${interface:-$channel}" = "$channel" ] ||
        fail 2 "$CONFIG names another interface than $interface: set [can] channel there first"
    [[ -z $bitrate || (-n $channel && $channel != vcan*) ]] ||
        fail 2 "--bitrate is only for a real SocketCAN interface; for other adapters see [can.options]"
}

add_account() {
    getent group truckagent >/dev/null || groupadd --system truckagent
    id truckagent &>/dev/null || useradd --system --gid truckagent --no-create-home \
        --home-dir "$STATE" --shell /usr/sbin/nologin truckagent
    # The unit would make it too, but `truckagent table` may come before the adapter does.
    install -d -m 750 -o truckagent -g truckagent "$STATE" "$state"
    local job
    for job in uplink web; do
        id "truckagent-$job" &>/dev/null || useradd --system --gid truckagent --no-create-home \
            --home-dir "$STATE/$job" --shell /usr/sbin/nologin "truckagent-$job"
        install -d -m 750 -o "truckagent-$job" -g truckagent "$STATE/$job" "$state/$job"
    done
    if [[ -n $member && $member != root && " $(id -nG "$member") " != *" truckagent "* ]]; then
        usermod --append --groups truckagent "$member"
        echo "Added $member to the group truckagent: log in again for that to take effect."
    fi
}

set_up_interface() {
    local target=$NETWORK/80-truckagent-$channel
    if [ -n "$bitrate" ]; then
        [ -e "$target.network" ] || sed "s/can0/$channel/" "$here/80-can0.network" >"$target.network"
        [ -e "$target.link" ] || sed "s/can0/$channel/" "$here/80-can0.link" >"$target.link"
        sed -i "s/^BitRate=.*/BitRate=$bitrate/" "$target.network"
    elif [[ $channel == vcan* && ! -e /sys/class/net/$channel ]]; then
        sed "s/vcan0/$channel/" "$here/80-vcan0.netdev" >"$target.netdev"
        sed "s/vcan0/$channel/" "$here/80-vcan0.network" >"$target.network"
    else
        return 0
    fi
    if ! systemctl --quiet is-enabled systemd-networkd; then
        systemctl --quiet enable systemd-networkd
        # Something else runs this computer's network, so each boot would wait for networkd in vain.
        systemctl --quiet disable systemd-networkd-wait-online
    fi
    udevadm control --reload
    [ ! -e "/sys/class/net/$channel" ] || udevadm trigger --action=add "/sys/class/net/$channel"
    systemctl start systemd-networkd
    networkctl reload
    if [ -z "$bitrate" ]; then
        udevadm wait --timeout=30 "/sys/class/net/$channel"
        return
    fi
    if [ ! -e "/sys/class/net/$channel" ] || link_comes_up; then return; fi
    # Drivers such as gs_usb and slcan refuse bus-off restarts, and networkd then gives up the link.
    cp "$target.network" "$target.refused"
    sed -i 's/^RestartSec=/# &/' "$target.network"
    if link_comes_up; then
        rm "$target.refused"
        echo "$channel cannot restart by itself after bus-off, so that setting is left out."
    else
        mv "$target.refused" "$target.network"
        echo "$channel did not come up: see journalctl -u systemd-networkd" >&2
    fi
}

link_comes_up() {
    networkctl reload
    networkctl reconfigure "$channel" # a reload passes over a link that has failed
    for _ in {1..10}; do
        sleep 1
        if (($(<"/sys/class/net/$channel/flags") & 1)); then return; fi
    done
    return 1
}

switch_over() {
    # Stopping releases the truck, should a run be under way.
    [ ! -e "$UNIT" ] || systemctl --quiet disable --now truckagent
    local new=$release old device
    release=''
    ln -sfn "${new##*/}" "$PREFIX/current"
    ln -sfn "$PREFIX/current/bin/truckagent" /usr/local/bin/truckagent
    install "$here/uninstall.sh" "$PREFIX/"
    for old in "$PREFIX"/release-*; do
        [ "$old" = "$new" ] || rm -rf "$old"
    done
    if [ -n "$channel" ]; then
        device=$(systemd-escape "$channel")
        sed "/^#/!s/can0/${device//\\/\\\\}/" "$here/truckagent.service" >"$UNIT"
    else
        sed -E '/^(BindsTo|After)=/d; s/^WantedBy=.*/WantedBy=multi-user.target/' \
            "$here/truckagent.service" >"$UNIT"
    fi
    install -m 644 "$here/truckagent-uplink.service" "$UPLINK"
    install -m 644 "$here/truckagent-web.service" "$WEB"
    allow_state_dir
    systemctl daemon-reload
    systemctl --quiet enable truckagent
    systemctl try-restart truckagent-uplink truckagent-web # only if the user has switched them on
    sync
}

start_service() {
    if [[ -n $channel && ! -e /sys/class/net/$channel ]]; then
        echo "Installed. There is no interface $channel yet: the service starts when it appears."
    elif systemctl start truckagent; then
        echo "Installed and running. Next: truckagent check"
    else
        journalctl --no-pager --lines 15 --unit truckagent >&2
        fail 1 "installed, but the service did not start"
    fi
}

[ "${BASH_SOURCE[0]}" = "$0" ] || return 0 # the tests call its functions
read_options "$@"
check_computer
trap '[ -z "$release" ] || rm -rf "$release"' EXIT
build_release
settle_configuration
add_account
set_up_interface
switch_over
start_service
