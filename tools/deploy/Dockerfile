# From the project's root: docker build -f tools/deploy/Dockerfile -t inkstream .
FROM python:3.13-slim

RUN apt-get update \
    && apt-get install -y --no-install-recommends tesseract-ocr \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /source/
COPY stream /source/stream
COPY stereo /source/stereo
# A container has no display, so it gets the OpenCV that needs no graphics libraries.
RUN sed -i 's/"opencv-python>=/"opencv-python-headless>=/' /source/pyproject.toml \
    && pip install --no-cache-dir "/source[heic]" \
    && rm -r /source \
    && useradd --create-home --uid 1000 inkstream

USER 1000
ENTRYPOINT ["inkstream"]
CMD ["worker", "--hub", "tcp://hub:5555", "--keys", "/keys"]
