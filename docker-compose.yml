# Three nodes, a ZooKeeper ensemble, and a mirror across two iSCSI targets with a spare.
# Start it with docker/up. docs/guides/compose.md is the manual.

x-service: &service
  image: craid:local
  build:
    context: .
    dockerfile: docker/Dockerfile
    args:
      BASE_IMAGE: ${CRAID_BASE_IMAGE:-eclipse-temurin:25-jre}
  restart: unless-stopped
  read_only: true
  tmpfs: ["/tmp:exec"] # Netty unpacks its native transport there.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Docker forgets a stopped container's name, and asking for it can then take seconds. That would
  # stall ZooKeeper's elections and the nodes' reconnects, so these addresses are fixed.
  extra_hosts:
    target1: &target1 ${CRAID_NET:-172.30}.1.201
    target2: &target2 ${CRAID_NET:-172.30}.1.202
    spare: &spare ${CRAID_NET:-172.30}.1.203
    zookeeper1: &zookeeper1 ${CRAID_NET:-172.30}.2.201
    zookeeper2: &zookeeper2 ${CRAID_NET:-172.30}.2.202
    zookeeper3: &zookeeper3 ${CRAID_NET:-172.30}.2.203
  environment:
    CRAID_TLS_DIR: /secrets/node/tls
    TGT_IPC_SOCKET: /tmp/tgt

x-health: &health
  interval: 2s
  timeout: 10s
  retries: 3
  start_period: 2m

x-target: &target
  <<: *service
  healthcheck: {<<: *health, test: [CMD, healthy, target]}

x-zookeeper: &zookeeper
  <<: *service
  entrypoint:
    - craid
    - zookeeper
    - --dir=/data
    - --tls-dir=/secrets/zookeeper
    - --ensemble=zookeeper1:2888:3888,zookeeper2:2888:3888,zookeeper3:2888:3888
  healthcheck: {<<: *health, test: [CMD, healthy, zookeeper]}
  depends_on:
    prepare: {condition: service_completed_successfully}

x-node: &node
  <<: *service
  command:
    - craid
    - node
    - --nbd=0.0.0.0:10809
    - --admin=0.0.0.0:10810
    - --http=0.0.0.0:10811
    - --tls-dir=/secrets/node/tls
    - --zookeeper=zookeeper1:2181,zookeeper2:2181,zookeeper3:2181
    - --zookeeper-tls-dir=/secrets/node/zookeeper
    - --zookeeper-auth-file=/secrets/node/zookeeper/auth
    - --fence=none # The targets' reservations are the fence.
    - &disk1 iscsi://target1/iqn.2026-01.dev.craid:target1/1
    - &disk2 iscsi://target2/iqn.2026-01.dev.craid:target2/1
    - &disk3 iscsi://spare/iqn.2026-01.dev.craid:spare/1
  volumes: ["node-secrets:/secrets/node:ro"]
  networks: [clients, storage, zookeeper]
  healthcheck: {<<: *health, test: [CMD, healthy, node]}
  stop_grace_period: 30s
  depends_on:
    zookeeper1: {condition: service_healthy}
    zookeeper2: {condition: service_healthy}
    zookeeper3: {condition: service_healthy}

services:
  target1:
    <<: *target
    command: [serve-target, target1, "${CRAID_DISK_SIZE:-1G}"]
    volumes: ["target1:/data"]
    networks:
      storage:
        ipv4_address: *target1
  target2:
    <<: *target
    command: [serve-target, target2, "${CRAID_DISK_SIZE:-1G}"]
    volumes: ["target2:/data"]
    networks:
      storage:
        ipv4_address: *target2
  spare:
    <<: *target
    command: [serve-target, spare, "${CRAID_DISK_SIZE:-1G}"]
    volumes: ["spare:/data"]
    networks:
      storage:
        ipv4_address: *spare

  prepare:
    <<: *service
    command: [prepare, data, *disk1, *disk2, *disk3]
    restart: "no"
    volumes:
      - node-secrets:/secrets/node
      - zookeeper-secrets:/secrets/zookeeper
      - client-secrets:/secrets/client
    networks: [storage]
    depends_on:
      target1: {condition: service_healthy}
      target2: {condition: service_healthy}
      spare: {condition: service_healthy}

  zookeeper1:
    <<: *zookeeper
    hostname: zookeeper1
    command: [--id=1, "--listen=zookeeper1:2181"]
    volumes: ["zookeeper1:/data", "zookeeper-secrets:/secrets/zookeeper:ro"]
    networks:
      zookeeper:
        ipv4_address: *zookeeper1
  zookeeper2:
    <<: *zookeeper
    hostname: zookeeper2
    command: [--id=2, "--listen=zookeeper2:2181"]
    volumes: ["zookeeper2:/data", "zookeeper-secrets:/secrets/zookeeper:ro"]
    networks:
      zookeeper:
        ipv4_address: *zookeeper2
  zookeeper3:
    <<: *zookeeper
    hostname: zookeeper3
    command: [--id=3, "--listen=zookeeper3:2181"]
    volumes: ["zookeeper3:/data", "zookeeper-secrets:/secrets/zookeeper:ro"]
    networks:
      zookeeper:
        ipv4_address: *zookeeper3

  # A node takes its name from its host. Its ports are NBD, admin and HTTP.
  node1:
    <<: *node
    hostname: node1
    ports: ["127.0.0.1:10809-10811:10809-10811"]
  node2:
    <<: *node
    hostname: node2
    ports: ["127.0.0.1:10819-10821:10809-10811"]
  node3:
    <<: *node
    hostname: node3
    ports: ["127.0.0.1:10829-10831:10809-10811"]

networks:
  clients: {}
  storage:
    internal: true
    ipam: {config: [{subnet: "${CRAID_NET:-172.30}.1.0/24"}]}
  zookeeper:
    internal: true
    ipam: {config: [{subnet: "${CRAID_NET:-172.30}.2.0/24"}]}

volumes:
  target1: {}
  target2: {}
  spare: {}
  zookeeper1: {}
  zookeeper2: {}
  zookeeper3: {}
  node-secrets: {}
  zookeeper-secrets: {}
  client-secrets: {}
