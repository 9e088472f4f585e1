# The daemon and its commands. Build from the repository's root: docker build -f deploy/Dockerfile -t santulan .
FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/santulan \
    && /opt/santulan/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim-bookworm
COPY --from=build /opt/santulan /opt/santulan
RUN useradd --uid 9650 --user-group --no-create-home --home-dir /var/lib/santulan --shell /usr/sbin/nologin santulan \
    && install -d -o santulan -g santulan -m 750 /var/lib/santulan
ENV PATH=/opt/santulan/bin:$PATH SANTULAN_HOME=/var/lib/santulan PYTHONUNBUFFERED=1
USER 9650:9650
WORKDIR /var/lib/santulan
VOLUME /var/lib/santulan
ENTRYPOINT ["santulan"]
CMD ["run"]
