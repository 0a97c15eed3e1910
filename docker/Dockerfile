# One image for every service of docker-compose.yml. It takes the jars from a build on the host.
# The base needs Java 25 and bash, and either tgt and openssl or an apt-get that can install them.
ARG BASE_IMAGE=eclipse-temurin:25-jre
FROM ${BASE_IMAGE}

RUN if ! command -v tgtd || ! command -v openssl; then \
      apt-get update \
      && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends tgt openssl \
      && rm -rf /var/lib/apt/lists/*; \
    fi \
    # A new named volume takes the owner and mode of its mount point.
    && useradd --uid 10001 --user-group --no-create-home craid \
    && install -d -o craid -g craid -m 700 /data /secrets/node /secrets/zookeeper /secrets/client

COPY cluster-node/target/lib/ cluster-node/target/cluster-node-*.jar /opt/craid/lib/
COPY bin/craid docker/healthy docker/prepare docker/serve-target /opt/craid/bin/
ENV PATH=/opt/craid/bin:$PATH
# The first run makes the class cache that speeds up every later start.
RUN chmod -R a+rX /opt/craid && craid --version

USER craid
CMD ["craid", "--help"]
