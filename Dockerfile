FROM python:3.13-slim

RUN --mount=type=bind,target=/src \
    pip install --no-cache-dir --constraint /src/requirements.lock '/src[registry]'

RUN useradd --uid 10001 --create-home --home-dir /var/lib/cutwater cutwater
USER 10001
WORKDIR /var/lib/cutwater

# Compiled kernels are kept beside the state, so that a new container does not compile them again.
ENV NUMBA_CACHE_DIR=/var/lib/cutwater/kernels
VOLUME /var/lib/cutwater

ENTRYPOINT ["cutwater"]
CMD ["--help"]
