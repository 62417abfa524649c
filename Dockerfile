FROM spark:4.0.1-scala2.13-java17-python3-ubuntu

USER root
COPY . /opt/truend
# The official image has Python 3.10, and neither pandas nor PyArrow.
RUN python3 -m pip install --upgrade pip \
    && PIP_NO_CACHE_DIR=1 /opt/truend/cluster/install.sh python3 /opt/truend \
    && install -d -o spark -g spark /data

USER spark
ENV PYSPARK_PYTHON=python3 PYSPARK_DRIVER_PYTHON=python3 MPLCONFIGDIR=/tmp/matplotlib
