FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY pipeline /source/pipeline
COPY sweeps /source/sweeps
RUN pip install --no-cache-dir "/source[s3]" && useradd --uid 1000 tcsweep

# Writable whichever user Compose runs the image as.
ENV HOME=/tmp
USER tcsweep
WORKDIR /tmp
CMD ["tcsweep", "--help"]
