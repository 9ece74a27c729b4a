FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/sellthrough && /opt/sellthrough/bin/pip install --no-cache-dir "/source[registry]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/sellthrough /opt/sellthrough
ENV PATH=/opt/sellthrough/bin:$PATH
RUN useradd --uid 10001 --create-home sellthrough
USER 10001
WORKDIR /home/sellthrough
ENTRYPOINT ["sellthrough"]
CMD ["worker"]
