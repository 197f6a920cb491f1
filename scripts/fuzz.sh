#!/usr/bin/env bash
# Fuzzes targets of fuzz/ for some seconds each, starting from the examples and the stored fixtures.
#
#     scripts/fuzz.sh 300 [TARGET]...
#
# Inputs gather in target/fuzz/TARGET, and one that fails is left beside that folder.
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:?give the seconds for each target}
targets=("${@:2}")
[[ ${#targets[@]} -gt 0 ]] || mapfile -t targets < <(basename -s .rs fuzz/examples/*.rs)

# sow TARGET: keeps standard input as a first input.
sow() {
    mkdir -p "target/fuzz/$1"
    sown=$((sown + 1))
    cat >"target/fuzz/$1/seed-$sown"
}
sown=0
shopt -s lastpipe

for config in configs/*.toml configs/*/*.toml; do
    grep -v '^#' "$config" | sow config
done
kv='workload.kind = "kv"'
printf '%s\nnetwork.trace = "side"\0%b' "$kv" '1\n5\n' | sow config
printf '%s\nnetwork.profile = "./side"\0%s\0%s' "$kv" 'delay = "1ms"' 'network.loss={p="1%"}' | sow config
printf '%s\ncluster.regions = ["a", "b"]\nnetwork.round_trips = "side"\0%b' "$kv" ';a;b\na;;1,5\n' | sow config
for run in tests/fixtures/*/*/; do
    cat "$run"history/* | sow history
    { cat "$run"config.toml && printf '\0' && cat "$run"run.json "$run"history/*; } | sow run
done
printf '%s\n' '0 :invoke :cas [nil 2]' '1 :invoke :read nil' '0 :info :cas [nil 2]' '1 :ok :read 2' | sow foreign
printf '{:process 0, :type :%s, :f :%s, :key 1, :value "a"}\n' invoke append ok append invoke get ok get | sow foreign
printf '{"process": 0, "type": "%s", "f": "%s", "value": [1, 2.5]}\n' invoke put ok put invoke get ok get | sow foreign
echo 'tc qdisc add dev a root netem delay 5ms 1ms 9% distribution pareto reorder 9% 1% gap 2 ecn|1' | sow tc
echo 'loss state 1 2 3 4 5 duplicate 1 corrupt 1 rate 1mbit 4 limit 3 loss gemodel 1 2 3 4' | sow tc
{ seq -f '::1: icmp_seq=%g ttl=9 time=1.5 ms' 10; echo '12 packets transmitted, 10 received, time 9ms'; } | sow ping
printf 'Pinging:\nTimed out.\n::1: time<1ms\nSent = 2, Received = 1, Lost = 1\n' | sow ping
for text in '1m 30.5µs' 0.5% 100ppm 10Mbit/s 1.5KiB; do
    echo "$text" | sow units
done
printf '\0\0\7\0\0\0%016d\1\1\0\0\0\0\1' 0 | sow wire

# There is no unsafe code for a sanitizer to watch, and coverage alone works on a stable compiler.
flags=(--cfg fuzzing -Cdebug-assertions -Cpasses=sancov-module)
flags+=(-Cllvm-args=-sanitizer-coverage-{level=4,inline-8bit-counters,pc-table,trace-compares,stack-depth})
# Naming the platform keeps these flags from build scripts, which have no fuzzer to link to.
platform=$(rustc --print host-tuple)
RUSTFLAGS="${flags[*]}" cargo build --locked --release --target "$platform" -p tickline-fuzz --examples

for target in "${targets[@]}"; do
    "target/$platform/release/examples/$target" "target/fuzz/$target" -artifact_prefix="target/fuzz/$target-" \
        -max_total_time="$seconds" -timeout=20 -dict=fuzz/extremes.dict -print_final_stats=1
done
