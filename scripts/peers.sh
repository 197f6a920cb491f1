#!/usr/bin/env bash
# Measures two peers on this machine, to set beside `tickline bench`: etcd for ordered writes and locks, and
# wirefilter for delay error and packet rate. etcd also survives crashes, so its work is not equal to tickline's.
#
#     sudo apt-get install etcd-server etcd-client nghttp2-client curl vde-switch vde-wirefilter iperf3 iputils-ping iproute2
#     sudo scripts/peers.sh
#
# It runs in namespaces of its own, so it touches no real network and leaves no process.
set -euo pipefail
source "$(dirname "$0")/wait-for.sh"

if [[ $$ != 1 ]]; then
    exec unshare --net --mount --pid --mount-proc --fork --kill-child "$0"
fi
mount -t tmpfs tmpfs /run
cd /run
ip link set lo up

measure_etcd() {
    local members=() cluster=m1=http://127.0.0.1:2381,m2=http://127.0.0.1:2382,m3=http://127.0.0.1:2383
    for member in 1 2 3; do
        local peer=http://127.0.0.1:238$member client=http://127.0.0.1:237$member
        etcd --name "m$member" --data-dir "m$member" --initial-cluster $cluster --listen-peer-urls "$peer" \
            --initial-advertise-peer-urls "$peer" --listen-client-urls "$client" --advertise-client-urls "$client" 2>/dev/null &
        members+=($!)
    done
    wait_for env ETCDCTL_API=3 etcdctl --endpoints 127.0.0.1:2371 put ready yes
    local leader
    leader=$(ETCDCTL_API=3 etcdctl --endpoints 127.0.0.1:2371,127.0.0.1:2372,127.0.0.1:2373 endpoint status | awk -F', ' '$5 == "true" { print $1 }')

    # A gRPC PutRequest with a key of one byte and a value of 64.
    printf '\0\0\0\0\x45\x0a\x01k\x12\x40%064d' 0 >put
    h2load --requests 100000 --clients 4 --max-concurrent-streams 256 --data put --header 'content-type: application/grpc' \
        "http://$leader/etcdserverpb.KV/Put" >load
    local revision
    revision=$(ETCDCTL_API=3 etcdctl --endpoints "$leader" get k --write-out fields | awk '/"Version"/ { print $3 }')
    [[ $revision == 100000 ]]
    awk '/^finished in/ { printf "etcd, 3 members, data in memory: %d ordered writes/s\n", $4 }' load

    # One client takes and releases a lock, over one connection. The key is "l/1": the lock's name and its lease.
    curl --silent --fail --output /dev/null "http://$leader/v3/lease/grant" --data '{"ID": 1, "TTL": 600}'
    for _ in $(seq 1000); do
        printf 'next\nfail\nurl = "http://%s/v3/lock/%s"\ndata = %s\n' "$leader" lock '{"name":"bA==","lease":1}' "$leader" unlock '{"key":"bC8x"}'
    done | tail -n +2 >locks
    local began=$EPOCHREALTIME
    curl --silent --fail-early --config locks >/dev/null
    awk -v began="$began" -v ended="$EPOCHREALTIME" 'BEGIN { printf "etcd, one client: %d uncontended locks/s\n", 1000 / (ended - began) }'
    kill -KILL "${members[@]}"
    wait "${members[@]}" 2>/dev/null || true
}

measure_wirefilter() {
    ip tuntap add near mode tap
    ip tuntap add far mode tap
    vde_switch --daemon --hub --tap near --sock /run/switch </dev/null >/dev/null
    sleep 600 | wirefilter -v /run/switch:tap://far -d 1 >/dev/null 2>&1 &
    ip link set far up
    wait_for sh -c 'ip link show far | grep LOWER_UP'
    ip netns add server
    ip link set far netns server
    ip address add 10.215.0.1/24 dev near
    ip link set near up
    ip -n server address add 10.215.0.2/24 dev far
    ip -n server link set far up
    wait_for ping -c 1 -W 1 10.215.0.2

    ping -c 1000 -i 0.005 10.215.0.2 | sed -n 's/.*time=\([0-9.]*\).*/\1/p' | sort -n |
        awk '{ error[NR] = ($1 / 2 - 1) * 1000 } END { printf "wirefilter, 1 ms each way: delay error p50 %d us, p99 %d us\n", error[int(NR / 2)], error[int(NR * 0.99)] }'
    ip netns exec server iperf3 --server --daemon
    wait_for sh -c 'ip netns exec server ss --listening --tcp --numeric | grep 5201'
    # The best that arrives, of several rates that are offered.
    for megabits in 200 400 800 1600; do
        iperf3 --client 10.215.0.2 --udp --length 1200 --bitrate ${megabits}M --window 4M --time 2 --format m | awk '/receiver/ { print $7 * 1e6 / 9600 }'
    done | sort -n | awk 'END { printf "wirefilter, 1,200-byte packets: %d packets/s\n", $1 }'
}

measure_etcd
measure_wirefilter
