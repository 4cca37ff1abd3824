"""`make fuzz`: runs atheris on each parser in turn. See docs/development.md."""

import argparse
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import atheris

FOLDER = Path(__file__).resolve().parents[2] / "build/fuzz"
MAX_INPUT_BYTES = 8192
#: One input that takes this long, or this much memory, is a finding too.
MAX_INPUT_SECONDS = 10
MAX_MEGABYTES = 1024
#: Names; and values, such as strings, numbers, calls and JSON's innermost arrays and objects.
TOKENS = (
    re.compile(rb"[A-Za-z][\w:-]*"),
    re.compile(rb"""[\w-]+\([^()]*\)|\{[^{}]*\}|"[^"]*"|'[^']*'|[\w.:-]+"""),
    re.compile(rb"""(?<=: )(?:\[[^][]*\]|"[^"]*"|\w+)|(?<=>)[^<>]+(?=</)"""),
)


def token_mutator(sources):
    """Swaps a token for one of its kind, since most changes of a byte only break the syntax."""
    pools = {kind: sorted({t for each in sources for t in kind.findall(each)}) for kind in TOKENS}

    def mutate(data, max_size, seed):
        pick = random.Random(seed)
        kind = pick.choice(TOKENS)
        found = list(kind.finditer(data))
        if not (found and pools[kind]) or pick.random() < 0.3:
            return atheris.Mutate(data, max_size)
        start, end = pick.choice(found).span()
        return (data[:start] + pick.choice(pools[kind]) + data[end:])[:max_size]

    return mutate


def fuzz(name, seconds):
    """Does not return: libFuzzer ends the process, with 0 if it found nothing."""
    plugins = ("bgp", "hardware", "lldp", "netlink", "sonic", "system")
    with atheris.instrument_imports(include=["ypbridge", *(f"ypbridge_{x}" for x in plugins)]):
        from bench.fuzz_targets import TARGETS
    target, corpus = TARGETS[name], FOLDER / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
        target.run(seed)  # Loading the schema must not count against an input's time.
    words = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in target.words)
    (FOLDER / f"{name}.dict").write_text("".join(f'"{word}"\n' for word in words))
    flags = {
        "max_total_time": seconds,
        "max_len": MAX_INPUT_BYTES,
        "timeout": MAX_INPUT_SECONDS,
        "rss_limit_mb": MAX_MEGABYTES,
        "artifact_prefix": FOLDER / f"{name}-",
    } | ({"dict": FOLDER / f"{name}.dict"} if target.words else {})
    arguments = [f"-{flag}={value}" for flag, value in flags.items()]
    mutator = token_mutator([*target.seeds(), *map(str.encode, target.words)])
    more = {"custom_mutator": mutator} if target.words else {}
    atheris.Setup([name, *arguments, str(corpus)], target.run, **more)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="make fuzz ARGS=...", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="all, if none is named")
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.seconds < 1:
        parser.error("--seconds must be at least 1")
    if options.child:
        fuzz(options.targets[0], options.seconds)
    from bench.fuzz_targets import TARGETS

    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"no target {min(unknown)!r}; there are {', '.join(TARGETS)}")
    os.nice(10)
    failed = False
    for name in options.targets or TARGETS:
        command = [sys.executable, "-m", "bench.fuzz", "--child", f"--seconds={options.seconds}"]
        done = subprocess.run(
            [*command, name], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
        )
        if end := done.returncode == 0 and re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", done.stdout):
            print(f"{name:12} {int(end[1]):>9,} inputs {int(end[2]):>6,} edges", flush=True)
        else:
            failed = True
            lines = [
                line for line in done.stdout.splitlines() if not line.startswith(("#", "INFO"))
            ]
            print(f"{name:12} FAILED", *(line[:300] for line in lines[-40:]), sep="\n", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
