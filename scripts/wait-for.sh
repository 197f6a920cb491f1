# shellcheck shell=bash
# wait_for COMMAND...: runs it until it succeeds, for up to a minute.
wait_for() {
    for _ in $(seq 600); do
        "$@" >/dev/null 2>&1 && return
        sleep 0.1
    done
    echo "gave up waiting for: $*" >&2
    return 1
}
