FROM python:3.11-slim
COPY . /src
RUN pip install --no-cache-dir -c /src/constraints.txt '/src[mongodb,postgres]' \
    && rm -r /src && useradd --create-home caipe
USER caipe
WORKDIR /home/caipe
EXPOSE 8000
CMD ["caipe", "serve", "--host", "0.0.0.0"]
