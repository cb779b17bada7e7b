FROM python:3.12-slim

RUN useradd --create-home --uid 10001 gridloop && install -d -o gridloop /data
COPY . /src
RUN pip install --no-cache-dir /src

USER 10001
WORKDIR /data
ENTRYPOINT ["gridloop"]
CMD ["run", "paper"]
