#!/usr/bin/env python3
"""Measures `tickline exec` and `tickline netem --tcp` with redis-cli, curl and iperf3, against servers on loopback.

It prints each figure beside its target, and exits with 1 if any is missed.
"""

import argparse
import json
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ROUND_TRIP_MS = 100
RATE_MBIT = 20
# Runs a client, in whose arguments PORT stands for the port to connect to, and returns its output.
Client = Callable[[list[str]], str]


def output(command: list[str]) -> str:
    return subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, timeout=120
    ).stdout


def with_port(command: list[str], port: int) -> list[str]:
    return [word.replace("PORT", str(port)) for word in command]


@contextmanager
def running(command: list[str], stdout: int) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(
        command, stdout=stdout, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


@contextmanager
def server(command: list[str]) -> Iterator[int]:
    """Starts a server on a free port, and gives the port once it listens."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with running(with_port(command, port), subprocess.DEVNULL) as process:
        while f":{port:04X} 00000000:0000 0A" not in Path("/proc/net/tcp").read_text():
            if process.poll() is not None:
                sys.exit(f"{command[0]} did not start")
            time.sleep(0.01)
        yield port


@dataclass
class Bench:
    tickline: str
    is_quick: bool
    missed: list[str] = field(default_factory=list)

    @contextmanager
    def link(self, mode: str, port: int, line: str) -> Iterator[Client]:
        if mode == "exec":
            prefix = [self.tickline, "exec", "--tc", line, "--forward", str(port), "--"]
            yield lambda command: output(prefix + with_port(command, port))
            return
        relay = [
            self.tickline,
            *mode.split(),
            "--listen",
            "127.0.0.1:0",
            "--to",
            f"127.0.0.1:{port}",
            "--tc",
            line,
        ]
        with running(relay, subprocess.PIPE) as process:
            assert process.stdout is not None
            near_port = int(process.stdout.readline().rsplit(":", 1)[1])
            yield lambda command: output(with_port(command, near_port))

    def report(self, name: str, value: float, low: float, high: float) -> None:
        is_met = low <= value <= high
        print(
            f"{name:<58}{value:9.2f}   {low:g} to {high:g}{'' if is_met else '   MISSED'}",
            flush=True,
        )
        if not is_met:
            self.missed.append(name)

    def round_trips(self, mode: str, redis_port: int, web_port: int) -> None:
        line = f"delay {ROUND_TRIP_MS // 2}ms"
        limits = ROUND_TRIP_MS * 0.95, ROUND_TRIP_MS * 1.05
        with self.link(mode, redis_port, line) as client:
            seconds = "2" if self.is_quick else "10"
            fastest, _, mean, _ = client(
                ["redis-cli", "-p", "PORT", "--latency", "--raw", "-i", seconds]
            ).split()
        name, wait = (
            ("fastest", float(fastest)) if self.is_quick else ("mean", float(mean))
        )
        self.report(f"{mode}: redis-cli, {name} round trip (ms)", wait, *limits)
        with self.link(mode, web_port, line) as client:
            figures = "%{time_pretransfer} %{time_starttransfer}\n"
            requests = ["-o", "/dev/null", "http://127.0.0.1:PORT/"] * 15
            rows = client(
                ["curl", "-sSf", "--noproxy", "*", "-w", figures, *requests]
            ).splitlines()
        waits = [(float(row.split()[1]) - float(row.split()[0])) * 1000 for row in rows]
        name, wait = (
            ("fastest", min(waits))
            if self.is_quick
            else ("median", statistics.median(waits))
        )
        self.report(f"{mode}: curl, {name} wait for an answer (ms)", wait, *limits)

    def rate(self, mode: str, direction: str) -> None:
        seconds = "3" if self.is_quick else "8"
        reverse = ["--reverse"] if direction == "down" else []
        with (
            server(IPERF_SERVER) as port,
            self.link(mode, port, f"delay 5ms  rate {RATE_MBIT}mbit") as client,
        ):
            result = json.loads(client([*IPERF_CLIENT, "--time", seconds, *reverse]))
        megabits = result["end"]["sum_received"]["bits_per_second"] / 1e6
        # A busy host can only lower the rate.
        lowest = RATE_MBIT * (0.5 if self.is_quick else 0.95)
        self.report(
            f"{mode}: iperf3, {direction} (Mbit/s)", megabits, lowest, RATE_MBIT * 1.05
        )

    def retransmissions(self) -> None:
        with (
            server(IPERF_SERVER) as port,
            self.link("exec", port, "delay 2ms loss 2%") as client,
        ):
            sent = json.loads(client([*IPERF_CLIENT, "--bytes", "20M"]))["end"][
                "sum_sent"
            ]
        self.report(
            "exec: iperf3 at 2% loss, segments sent again (%)",
            sent["retransmits"] * 144_800 / sent["bytes"],
            1,
            20,
        )

    def start_up(self) -> None:
        def median_ms(command: list[str]) -> float:
            times = []
            for _ in range(50):
                began = time.monotonic()
                subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
                times.append((time.monotonic() - began) * 1000)
            return statistics.median(times)

        added = median_ms(
            [self.tickline, "exec", "--profile", "3g", "--forward", "9", "true"]
        ) - median_ms(["true"])
        self.report(
            "exec: added to the start and the end of a command (ms)", added, 0, 100
        )


IPERF_SERVER = ["iperf3", "--server", "--bind", "127.0.0.1", "--port", "PORT"]
IPERF_CLIENT = ["iperf3", "--client", "127.0.0.1", "--port", "PORT", "--json"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tickline", nargs="?", default=str(ROOT / "target" / "release" / "tickline")
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="take only the figures that a busy host cannot spoil",
    )
    arguments = parser.parse_args()
    bench = Bench(arguments.tickline, arguments.quick)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        redis = [
            "redis-server",
            "--bind",
            "127.0.0.1",
            "--port",
            "PORT",
            "--dir",
            folder,
            "--save",
            "",
        ]
        web = [
            sys.executable,
            "-m",
            "http.server",
            "PORT",
            "-b",
            "127.0.0.1",
            "-d",
            folder,
            "-p",
            "HTTP/1.1",
        ]
        redis_port = stack.enter_context(server(redis))
        web_port = stack.enter_context(server(web))
        for mode in ["exec", "netem --tcp", "netem --tcp --stream"]:
            bench.round_trips(mode, redis_port, web_port)
            for direction in ["up"] if bench.is_quick else ["up", "down"]:
                bench.rate(mode, direction)
    bench.retransmissions()
    if not bench.is_quick:
        bench.start_up()
    if bench.missed:
        sys.exit(f"{len(bench.missed)} figures missed their targets")
    print("all figures are within their targets")


if __name__ == "__main__":
    main()
