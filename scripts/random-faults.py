#!/usr/bin/env python3
"""Runs the correct reference node under random networks and faults. Every run must pass.

Runs that do not pass are kept under runs/, and the exit status is then 1.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RELEASE = ROOT / "target" / "release"
WORKLOADS = ["echo", "unique-ids", "broadcast", "lin-kv"]
PROFILES = sorted(path.stem for path in (ROOT / "configs" / "profiles").glob("*.toml"))
NETWORKS = [f'profile = "{name}"' for name in PROFILES] + [
    'tc = "delay 20ms 20ms duplicate 20% loss 10%"',
    'tc = "delay 100ms reorder 50% corrupt 5%"',
]
VERDICTS = {0: "pass", 1: "fail", 3: "inconclusive"}


def config(seed: int, backend: str) -> str:
    draw = random.Random(seed)
    return f"""seed = {seed}
duration = "2s"

[cluster]
nodes = {draw.randint(2, 5)}
backend = "{backend}"
command = ['{RELEASE / "examples" / "reference-node"}', "{{data}}"]

[network]
{draw.choice(NETWORKS)}

[workload]
kind = "{draw.choice(WORKLOADS)}"

[random_faults]
count = {draw.randint(1, 4)}
kinds = ["partition", "network", "pause", "kill"]
"""


def run(seed: int, backend: str, folder: Path) -> str:
    path = folder / f"{seed}.toml"
    out = folder / str(seed)
    path.write_text(config(seed, backend))
    command = [str(RELEASE / "tickline"), "run", str(path), "--out", str(out)]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    if ended.returncode == 0:
        shutil.rmtree(out)
        path.unlink()
    else:
        print(ended.stdout + ended.stderr, flush=True)
    return VERDICTS.get(ended.returncode, f"exit {ended.returncode}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="how many runs")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--jobs", type=int, default=4, help="runs at a time")
    parser.add_argument("--backend", choices=["process", "netns"], default="process")
    options = parser.parse_args()
    build = ["cargo", "build", "--release", "--bins", "--example", "reference-node"]
    subprocess.run(build, cwd=ROOT, check=True)
    (ROOT / "runs").mkdir(exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="random-faults-", dir=ROOT / "runs"))
    seeds = range(options.first, options.first + options.count)
    with ThreadPoolExecutor(options.jobs) as pool:
        verdicts = Counter(
            pool.map(lambda seed: run(seed, options.backend, folder), seeds)
        )
    print(", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))
    if verdicts["pass"] < options.count:
        return 1
    folder.rmdir()
    return 0


if __name__ == "__main__":
    sys.exit(main())
