#!/usr/bin/env bash
# image.sh WHEELS BACKEND: builds the Dockerfile with buildah and runs the demo in the image, then
# has podman run its daemon on a guest's CAN interface. `make test-image` runs it.
set -euo pipefail
cd "$(dirname "$0")/../.."
. tests/system/rigs.sh

begin test-image
rig base_archive
buildah() {
    TMPDIR=$share command buildah --root "$share/storage" --runroot "$share/run" \
        --storage-driver vfs "$@"
}

# The base is made from Debian's packages, so that no registry is needed.
{
    container=$(buildah from scratch) &&
        buildah add --quiet "$container" "$artefact" / &&
        buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container" &&
        buildah run --isolation chroot "$container" -- python3 -V &&
        buildah commit --quiet --rm "$container" localhost/base
} >/dev/null || not_run "buildah cannot run a container on this host"

mkdir "$share/wheels"
cp "$2"/*.whl "$share/wheels/"
cp "$1"/*.whl "$share/wheels/"
rm "$share"/wheels/truckagent-*
buildah bud --isolation chroot --pull-never --format docker --build-arg BASE=localhost/base \
    --build-arg PIP_NO_INDEX=1 --build-arg PIP_FIND_LINKS=/wheels \
    --volume "$share/wheels:/wheels:ro" --tag localhost/truckagent .

# `buildah run` ignores the entry point, so the default command is read from the image.
read -ra default < <(buildah inspect --type image --format \
    '{{range .Docker.Config.Entrypoint}}{{.}} {{end}}{{range .Docker.Config.Cmd}}{{.}} {{end}}{{println}}' \
    localhost/truckagent)
container=$(buildah from --pull-never localhost/truckagent)
python3 tests/system/demo.py "the image" "$(type -P buildah)" --root "$share/storage" \
    --runroot "$share/run" --storage-driver vfs run --isolation chroot "$container" -- "${default[@]}"

buildah run --isolation chroot "$container" -- /opt/truckagent/bin/python -c \
    'import truckagent.web.server, psutil, segno'

buildah push --quiet localhost/truckagent "docker-archive:$share/image.tar:localhost/truckagent:latest"
cp calibration/simulated-truck.toml "$share/"
check_in_guest 900 check_container.py
