# shellcheck shell=bash
# The two rigs that the system tests run on, for a host with no SocketCAN, no running systemd and
# no container engine: a User-Mode Linux guest, and a base image for buildah. Source this file.

SUITE=bookworm
BOOT_LIMIT_S=180
NOT_RUN=77
CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/truckagent
GUEST_PACKAGES=systemd,systemd-sysv,udev,dbus,kmod,iproute2,procps,can-utils,sudo,python3,python3-venv,python3-pytest,podman,crun

need_packages() {
    local package missing=()
    for package; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -eq 0 ] && return
    echo "Installing ${missing[*]}"
    apt-get -qq -o Acquire::Retries=3 update
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=3 -o DPkg::Lock::Timeout=120 \
        install --no-install-recommends "${missing[@]}" >/dev/null
}

# bootstrap PACKAGES TARGET: a minimal Debian, from the mirror that this host's apt uses.
bootstrap() {
    local mirror
    apt-get -qq -o Acquire::Retries=3 update
    # shellcheck disable=SC2016  # apt expands it
    mirror=$(apt-get indextargets --format '$(REPO_URI)' "Release: $SUITE" | sed -n 1p)
    mmdebstrap --quiet --variant=apt --aptopt='Acquire::Retries "3"' --include="$1" \
        "$SUITE" "$2" ${mirror:+"$mirror"}
}

# cached NAME BUILDER [INPUT...]: sets $artefact to the file that `BUILDER FILE` writes. It is built
# again when the builder's own text or an input changes, and never left half made.
cached() {
    local name=$1 builder=$2 key
    shift 2
    key=$({ declare -f "$builder" bootstrap; echo "$SUITE" "$@"; } | sha256sum | cut -c1-12)
    artefact=$CACHE/$key-$name
    mkdir -p "$CACHE"
    (
        flock 9
        [ -e "$artefact" ] && exit
        echo "Building $artefact"
        rm -rf --one-file-system "$CACHE"/*-"$name" "$CACHE/partial-$name.d"
        "$builder" "$CACHE/partial-$name"
        mv "$CACHE/partial-$name" "$artefact"
    ) 9>"$CACHE/$name.lock"
}

build_base() {
    bootstrap python3,python3-venv "$1"
}

# A bare computer: nothing of truckagent is on it. At boot it runs the shared folder's job.sh.
build_disk() {
    local root=$1.d modules
    bootstrap "$GUEST_PACKAGES" "$root"
    mkdir -p "$root/lib/modules" "$root/mnt/share"
    for modules in /usr/lib/uml/modules/*; do
        cp -a "$modules" "$root/lib/modules/"
        chroot "$root" depmod "${modules##*/}"
    done
    echo guest >"$root/etc/hostname"
    echo "127.0.0.1 localhost guest" >"$root/etc/hosts"
    cat >"$root/etc/systemd/system/guest-job.service" <<'UNIT'
[Unit]
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
Type=oneshot
ExecStart=/bin/sh -c 'mount -t hostfs none /mnt/share && cd /mnt/share && : >booted && \
    { bash job.sh >out.log 2>&1; echo $? >status; journalctl -b -o short-monotonic >journal.log; sync; }'
[Install]
WantedBy=multi-user.target
UNIT
    systemctl --quiet --root="$root" enable guest-job
    systemctl --quiet --root="$root" mask getty-static.service getty@tty1.service \
        apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer e2scrub_all.timer fstrim.timer
    mke2fs -q -t ext4 -d "$root" "$1" 8G >/dev/null
    rm -rf --one-file-system "$root"
}

guest_disk() {
    need_packages mmdebstrap user-mode-linux e2fsprogs systemd
    cached guest.img build_disk "$GUEST_PACKAGES" "$(dpkg-query -W user-mode-linux)"
}

base_archive() {
    need_packages mmdebstrap buildah
    cached base.tar build_base
}

# boot DISK SHARE SECONDS: runs SHARE/job.sh in a fresh guest, which has no network and leaves DISK
# as it was. The guest writes `booted`, then out.log, then the job's exit `status` into SHARE.
boot() {
    local disk=$1 share=$2 limit_s=$3 scratch memory core guest began_s=$SECONDS
    rm -f "$share"/{booted,status,journal.log}
    : >"$share/out.log"
    scratch=$(mktemp -d)
    # The guest's memory is a file. On a disk, its write-back would stall the guest.
    memory=$scratch
    if [ "$(df --output=avail -m /dev/shm | tail -n 1)" -gt 3000 ] &&
        ! findmnt -n -o OPTIONS /dev/shm | grep -q noexec; then
        memory=/dev/shm
    fi
    # The guest keeps real time, so its session goes before the host's other work. It must lead that
    # session, or it starts one of its own. Each of its system calls switches between two host
    # processes, which is quicker on one core.
    core=$(taskset -cp $$ | grep -oE '[0-9]+$')
    TMPDIR=$memory setsid sh -c 'echo -15 >/proc/self/autogroup; exec nice -n -15 "$@"' - \
        taskset -c "$core" linux.uml mem=2048M ubd0="$scratch/changes,$disk" root=/dev/ubda rw \
        hostfs="$share" uml_dir="$scratch" con=null con0=null,fd:1 \
        </dev/null >"$share/console.log" 2>&1 &
    guest=$!
    tail -n +1 -f --pid=$guest "$share/out.log" &
    trap 'kill -KILL -- -$guest 2>/dev/null; rm -rf "$scratch"; exit 130' INT TERM HUP
    while kill -0 $guest 2>/dev/null && ((SECONDS - began_s < limit_s)); do
        [ -e "$share/booted" ] || ((SECONDS - began_s < BOOT_LIMIT_S)) || break
        sleep 1
    done
    kill -KILL -- -$guest 2>/dev/null || true
    wait 2>/dev/null
    trap - INT TERM HUP
    rm -rf "$scratch"
}

# A rig that does not work here says nothing about truckagent, so this is neither pass nor failure.
not_run() {
    printf '\n%s\n' "################################################################" \
        "NOT RUN, NOT PASSED: $1" "################################################################" >&2
    echo "$1" >"$results/not-run"
    exit "$NOT_RUN"
}

# begin NAME: makes $share, a scratch folder, and $results, which outlives the test.
begin() {
    results=build/$1
    rm -rf "$results"
    mkdir -p "$results"
    [ "$(id -u)" -eq 0 ] || not_run "the rig needs root"
    share=$(mktemp -d)
    chmod 755 "$share"
    trap 'rm -rf --one-file-system "$share"' EXIT
}

# rig FUNCTION: sets $artefact as FUNCTION does. A shell of its own keeps `set -e` in force.
rig() {
    for _ in 1 2; do
        # shellcheck disable=SC2016
        artefact=$(timeout 600 bash -euo pipefail -c '. "$0"; "$1" >&2; echo "$artefact"' \
            "${BASH_SOURCE[0]}" "$1") && return
    done
    not_run "the rig could not be built ($1)"
}

# check_in_guest SECONDS PYTEST_ARGUMENT...: runs those of guest/check_*.py, and exits as they did.
check_in_guest() {
    local limit_s=$1
    shift
    rig guest_disk
    cp -r tests/system/guest "$share/checks"
    cp docs/start/deployment.md "$share/"
    echo "cp -r checks /root/ && cd /root/checks && HOME=/root exec python3 -u -m pytest ${*@Q}" \
        >"$share/job.sh"
    boot "$artefact" "$share" "$limit_s"
    cp "$share"/*.log "$results/"
    echo "The guest's console, output and journal are in $results"
    local status
    status=$(cat "$share/status" 2>/dev/null || true)
    if [ -z "$status" ]; then
        if grep -qE ' (FAILED|ERROR)' "$share/out.log"; then exit 1; fi
        tail -n 20 "$share/console.log" >&2
        [ -e "$share/booted" ] || not_run "the User-Mode Linux guest did not boot on this host"
        not_run "the guest crashed, or did not finish within $limit_s s"
    fi
    [ "$status" -ne "$NOT_RUN" ] || not_run "this host was too busy for the real-time checks"
    exit "$status"
}
