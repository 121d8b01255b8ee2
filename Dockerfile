FROM python:3.13-slim

RUN --mount=type=bind,target=/src \
    pip install --no-cache-dir --constraint /src/requirements.lock '/src[registry]'

RUN useradd --uid 10001 --create-home --home-dir /var/lib/cutwater cutwater \
    && install --directory --owner cutwater /var/cache/cutwater
USER 10001
WORKDIR /var/lib/cutwater

# The kernels are compiled for the builder's processor. On another kind, a container compiles its own.
ENV NUMBA_CACHE_DIR=/var/cache/cutwater
RUN cutwater warm-up
VOLUME /var/lib/cutwater

ENTRYPOINT ["cutwater"]
CMD ["--help"]
