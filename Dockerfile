# docs/deployment.md says how to run it, and what of it has been tested.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# Some architectures have no wheels for ObsPy or pymseed.
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY daemon daemon
RUN python -m venv /opt/obewatch \
    && /opt/obewatch/bin/pip install --no-cache-dir --constraint constraints.txt .
# Compile now, so that no new container is blind while it does: for any processor with AVX2, if this
# one can test that, and then for any at all. A container takes the best that its processor can run.
ENV NUMBA_CPU_NAME=generic
RUN if grep -qw avx2 /proc/cpuinfo; then \
        NUMBA_CPU_FEATURES=+avx2,+fma /opt/obewatch/bin/obewatch self-test; \
    fi \
    && /opt/obewatch/bin/obewatch self-test

FROM ${BASE}
RUN groupadd --gid 10001 obewatch \
    && useradd --uid 10001 --gid 10001 --no-create-home --shell /usr/sbin/nologin obewatch \
    && install -d -m 0750 -o obewatch -g obewatch /var/lib/obewatch /var/cache/obewatch
COPY --from=build /opt/obewatch /opt/obewatch
ENV PATH=/opt/obewatch/bin:$PATH \
    XDG_CACHE_HOME=/var/cache/obewatch \
    MPLCONFIGDIR=/var/cache/obewatch/matplotlib \
    PYTHONFAULTHANDLER=1
USER 10001:10001
# With these two and /tmp writable, the rest can be read-only.
VOLUME ["/var/lib/obewatch", "/var/cache/obewatch"]
EXPOSE 9464
# /healthz, not /readyz: a silent sensor is an alarm, and no reason to replace the container.
# It tries TLS if plain HTTP is turned away. It sends no secret, so it checks no certificate.
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import http.client as h, ssl\ndef ask(c): c.request('GET', '/healthz'); exit(c.getresponse().status != 200)\ntry: ask(h.HTTPConnection('127.0.0.1', 9464, timeout=4))\nexcept ConnectionError: ask(h.HTTPSConnection('127.0.0.1', 9464, timeout=4, context=ssl._create_unverified_context()))"]
ENTRYPOINT ["obewatch"]
CMD ["run", "--config", "/etc/obewatch/site.toml"]
