# Build from the repository's root: docker build -f docker/Dockerfile -t cosim .
FROM python:3.12-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY . /source
RUN python -m venv /opt/cosim \
    && /opt/cosim/bin/pip install --no-cache-dir -c /source/constraints.txt /source

FROM python:3.12-slim
COPY --from=build /opt/cosim /opt/cosim
RUN useradd --create-home --uid 1000 cosim
ENV PATH=/opt/cosim/bin:$PATH
USER cosim
WORKDIR /home/cosim
CMD ["cosim", "--help"]
