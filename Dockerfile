# Runs the demo by default; docs/start/deployment.md shows how to run the daemon on the host's CAN bus.
# The base is any Debian-like image with Python 3.11 or newer and its venv module. Nothing is
# compiled, so the same file builds for x86-64 and aarch64.
ARG BASE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE} AS build
# For a build without a package index.
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
COPY . /source
RUN python3 -m venv /opt/truckagent \
    && /opt/truckagent/bin/pip install --quiet --disable-pip-version-check --no-cache-dir \
        --only-binary :all: -c /source/constraints.txt "/source[web]" \
    && /opt/truckagent/bin/pip uninstall --quiet --yes pip

FROM ${BASE}
LABEL org.opencontainers.image.title="truckagent" \
      org.opencontainers.image.description="Weighs a heavy truck by driving it, over J1939"
RUN groupadd --gid 10001 truckagent \
    && useradd --uid 10001 --gid truckagent --no-create-home --home-dir /var/lib/truckagent \
        --shell /usr/sbin/nologin truckagent \
    && install -d -m 750 -o truckagent -g truckagent /run/truckagent /var/lib/truckagent \
    && install -d /etc/truckagent
COPY --from=build /opt/truckagent /opt/truckagent
COPY systemd/truckagent.toml /etc/truckagent/
ENV PATH=/opt/truckagent/bin:$PATH
USER 10001:10001
WORKDIR /var/lib/truckagent
# The daemon answers from its control loop, so an answer shows that the loop turns.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["truckagent", "status"]
ENTRYPOINT ["truckagent"]
CMD ["demo"]
