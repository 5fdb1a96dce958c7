# From the repository's root: docker build --file docker/Dockerfile --tag mtinv-fx .
# The DOLFINx wheel exists for x86-64 alone.
FROM --platform=linux/amd64 debian:trixie-slim

# FFCx compiles forms at run time, so the compiler stays. Mesa renders without a screen.
COPY docker/libraries.txt /opt/mtinv_fx/docker/
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev libgl1-mesa-dri python3-dev python3-venv \
        $(cut -d ' ' -f 2 /opt/mtinv_fx/docker/libraries.txt) \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH
COPY requirements.txt /opt/mtinv_fx/
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir --require-hashes --no-deps -r /opt/mtinv_fx/requirements.txt

# Anyone may write to the home folder, where the caches go, so that any --user works.
RUN useradd --uid 1000 --create-home mtinv \
    && chmod 1777 /home/mtinv \
    && install -d -m 1777 /data

COPY pyproject.toml README.md LICENSE /opt/mtinv_fx/
COPY mtinv_fx /opt/mtinv_fx/mtinv_fx
COPY demos /opt/mtinv_fx/demos
RUN chmod -R a+rX /opt/mtinv_fx \
    && pip install --no-cache-dir --no-deps --no-build-isolation /opt/mtinv_fx \
    && rm -rf /opt/mtinv_fx/build /opt/mtinv_fx/mtinv_fx /opt/mtinv_fx/*.egg-info

ENV HOME=/home/mtinv
USER mtinv
WORKDIR /data
CMD ["mtinv-fx", "--help"]
