# From the repository's root:
#   docker build -f docker/Dockerfile -t dolfinx-fwi .
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/out:/out" dolfinx-fwi
ARG BASE_IMAGE=debian:13-slim
FROM ${BASE_IMAGE}

COPY tools/system_packages.sh /opt/source/tools/
RUN sh /opt/source/tools/system_packages.sh python3 python3-venv python3-dev ca-certificates \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb

COPY pyproject.toml README.md LICENSE /opt/source/
COPY dolfinx_fwi /opt/source/dolfinx_fwi
RUN python3 -m venv /opt/env && /opt/env/bin/pip install --no-cache-dir --quiet /opt/source

COPY demos /opt/source/demos
COPY meshes /opt/source/meshes
COPY docker/demo.sh /opt/source/
RUN useradd --create-home --uid 1000 fwi && install -d -o fwi /out

# The caches go where any --user may write.
ENV PATH=/opt/env/bin:$PATH XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/cache/matplotlib
USER fwi
WORKDIR /out
CMD ["sh", "/opt/source/demo.sh"]
