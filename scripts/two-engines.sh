#!/usr/bin/env bash
# Runs a command against a Swarm of two real Docker engines on this machine, and removes them afterwards.
#
#     sudo scripts/two-engines.sh tickline run configs/kv.toml --backend swarm --set cluster.registry=10.214.0.1:5000/tickline
#
# Each engine is a test host with its own network, mount, PID and time namespaces. They are joined by one veth
# pair, and nothing of the host's own network is touched. It needs root, dockerd, iproute2, docker-registry and
# apache2-utils. The command gets:
#
#   DOCKER_HOST, TICKLINE_SECOND_ENGINE   alpha, the manager, and beta; each has the label host=NAME
#   TICKLINE_CLOCK_OFFSETS                how many seconds each one's monotonic clock is ahead of this one's
#   TICKLINE_REGISTRY, DOCKER_CONFIG      a registry that both can reach, and a login for it
#   TICKLINE_SECOND_HOST_PID              a process in beta's namespaces
set -euo pipefail
source "$(dirname "$0")/wait-for.sh"

names=(alpha beta)
addresses=(10.214.0.1 10.214.0.2)
offsets=(1000 86400)
registry=${addresses[0]}:5000
folder=$(mktemp -d /var/tmp/tickline-swarm.XXXXXX)
wrappers=()
inits=()

clean_up() {
    local status=$?
    ((status == 0)) || tail -n 5 "$folder"/*.log >&2 || true
    # The end of a PID namespace's first process ends all the others, and their mounts and links go with them.
    kill -KILL "${inits[@]}" 2>/dev/null || true
    wait "${wrappers[@]}" 2>/dev/null || true
    find /sys/fs/cgroup -depth -type d -path "*/$(basename "$folder")*" -exec rmdir {} + 2>/dev/null || true
    rm -rf "$folder"
}
trap clean_up EXIT

# inside HOST COMMAND...
inside() { nsenter --target "${inits[$1]}" --all "${@:2}"; }
# engine HOST ARGUMENTS...
engine() { docker --host "unix://$folder/${names[$1]}.sock" "${@:2}"; }
has_slept() { [[ $(ps -o comm= --ppid "$1") == sleep ]]; }

for host in 0 1; do
    unshare --net --mount --uts --pid --mount-proc --time --monotonic "${offsets[host]}" --fork --kill-child \
        sh -c "mount -t tmpfs tmpfs /run && hostname ${names[host]} && exec sleep 7200" 2>/dev/null &
    wrappers+=($!)
    wait_for has_slept $!
    inits+=("$(pgrep --parent $!)")
done
inside 0 ip link add wire type veth peer name other
nsenter --target "${inits[0]}" --net ip link set other netns "${inits[1]}" name wire

echo '{}' >"$folder/daemon.json"
for host in 0 1; do
    inside $host ip address add "${addresses[host]}/24" dev wire
    inside $host ip link set wire up
    inside $host ip link set lo up
    # The vfs driver works on any file system, and these images are small.
    inside $host dockerd --config-file "$folder/daemon.json" --host "unix://$folder/${names[host]}.sock" \
        --data-root "$folder/${names[host]}" --storage-driver vfs --cgroup-parent "/$(basename "$folder")" \
        --exec-opt native.cgroupdriver=cgroupfs --bridge none --insecure-registry "$registry" \
        </dev/null >"$folder/${names[host]}.log" 2>&1 &
    disown
done

password=$(head -c 12 /dev/urandom | base64)
htpasswd -Bin tickline <<<"$password" >"$folder/htpasswd"
cat >"$folder/registry.yml" <<YAML
version: 0.1
storage: { filesystem: { rootdirectory: $folder/registry } }
http: { addr: "$registry" }
auth: { htpasswd: { realm: test, path: $folder/htpasswd } }
YAML
inside 0 docker-registry serve "$folder/registry.yml" </dev/null >"$folder/registry.log" 2>&1 &
disown
export DOCKER_CONFIG=$folder/client
mkdir "$DOCKER_CONFIG"
printf '{"auths": {"%s": {"auth": "%s"}}}' "$registry" "$(printf 'tickline:%s' "$password" | base64)" >"$DOCKER_CONFIG/config.json"

wait_for engine 0 info
wait_for engine 1 info
engine 0 swarm init --advertise-addr "${addresses[0]}" >/dev/null
engine 1 swarm join --token "$(engine 0 swarm join-token --quiet worker)" "${addresses[0]}" >/dev/null
for name in "${names[@]}"; do
    wait_for engine 0 node update --label-add "host=$name" "$name"
done

DOCKER_HOST=unix://$folder/alpha.sock TICKLINE_SECOND_ENGINE=unix://$folder/beta.sock TICKLINE_REGISTRY=$registry \
    TICKLINE_CLOCK_OFFSETS="${offsets[*]}" TICKLINE_SECOND_HOST_PID=${inits[1]} "$@"
