# docker build --target cpu -t truebeat:cpu .
# docker build --target cuda -t truebeat:cuda .

FROM python:3.11-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=/opt/truebeat/bin:$PATH
WORKDIR /src
RUN python -m venv /opt/truebeat
COPY constraints.txt ./

# PyTorch has a layer of its own: it is large, and changes less often than the code.
FROM build AS build-cuda
RUN pip install --constraint constraints.txt torch
COPY . .
RUN pip install --constraint constraints.txt .

# PyTorch's default Linux build carries gigabytes of CUDA libraries. To leave them out, set
# TORCH_CPU_INDEX to the package index that PyTorch's install page gives for the CPU.
FROM build AS build-cpu
ARG TORCH_CPU_INDEX=
RUN pip install --constraint constraints.txt --no-deps ${TORCH_CPU_INDEX:+--index-url "$TORCH_CPU_INDEX"} torch
COPY . .
RUN pip install --constraint constraints.txt .

FROM python:3.11-slim-bookworm AS runtime
RUN useradd --uid 10001 --create-home truebeat && install -d -o truebeat -g truebeat /data
ENV PATH=/opt/truebeat/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/home/truebeat/numba \
    TRUEBEAT_HOST=0.0.0.0 \
    TRUEBEAT_PORT=8000 \
    TRUEBEAT_METRICS_HOST=0.0.0.0 \
    TRUEBEAT_DATA_DIR=/data
COPY deploy/healthcheck.py /opt/healthcheck.py
USER 10001
WORKDIR /home/truebeat
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s CMD ["python", "/opt/healthcheck.py"]
ENTRYPOINT ["truebeat"]
CMD ["serve"]

# PyTorch brings its own CUDA libraries; the NVIDIA container toolkit adds the host's driver.
FROM runtime AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY --from=build-cuda /opt/truebeat /opt/truebeat

FROM runtime AS cpu
ENV TRUEBEAT_DEVICE=cpu
COPY --from=build-cpu /opt/truebeat /opt/truebeat
