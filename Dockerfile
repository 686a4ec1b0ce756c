# Any image with Python 3.11, its venv module and glibc will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# With 1, the dependencies come from container/wheels, which `make wheels` fills.
ARG PIP_NO_INDEX=0
ENV PIP_FIND_LINKS=/src/container/wheels PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY container /src/container
RUN python3 -m venv /opt/unshade \
 && /opt/unshade/bin/pip install --no-deps --requirement /src/container/requirements.txt \
 && install -D /src/container/launcher.sh /opt/unshade/launchers/unshade \
 && ln -s unshade /opt/unshade/launchers/unshade-image
COPY . /src
RUN /opt/unshade/bin/pip install --no-deps /src \
 && /opt/unshade/bin/pip check \
 && /opt/unshade/bin/python /src/container/prepare.py

FROM ${BASE}
# The official image has no bytecode, and a read-only root could not keep any.
RUN python3 -m compileall -q -x '/(tests?|site-packages)/' \
    "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=build /opt/unshade /opt/unshade
COPY LICENSE stages/atlases/assets/*.txt /usr/share/licenses/unshade/
ENV PATH=/opt/unshade/launchers:/usr/local/bin:/usr/bin:/bin
ARG REVISION=""
LABEL org.opencontainers.image.title="unshade" \
      org.opencontainers.image.description="Bias field correction and tissue segmentation of brain MRI, as a BIDS App" \
      org.opencontainers.image.version="0.3.0" \
      org.opencontainers.image.revision="${REVISION}" \
      org.opencontainers.image.authors="The unshade developers" \
      org.opencontainers.image.licenses="MIT AND Apache-2.0 AND CC0-1.0 AND LicenseRef-MNI-ICBM152"
ENTRYPOINT ["unshade"]
