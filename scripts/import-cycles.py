#!/usr/bin/env python3
"""Fails if Rust source files import each other in a circle.

Usage: scripts/import-cycles.py [FOLDER]...

Cargo forbids a circle of crates, and this does the same for the files of each crate. A file imports another
if it names an item that the other defines. A re-export is followed to the definition, and is not itself an
import, so a `mod.rs` may list its children. Unit tests and comments do not count.
"""

import graphlib
import itertools
import re
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

Segments = tuple[str, ...]

NOT_CODE = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""",
    re.DOTALL,
)
UNIT_TESTS = re.compile(
    r"^#\[cfg\(test\)\]\nmod \w+ \{.*?^\}", re.DOTALL | re.MULTILINE
)
INLINE_MOD = re.compile(
    r"^(?:pub\S* )?mod (\w+) \{\n(.*?)^\}", re.DOTALL | re.MULTILINE
)
MOD = re.compile(r"\bmod (\w+);")
USE = re.compile(r"(\bpub(?:\([\w ]+\))? )?\buse ([\w:{][^;]*);")
PATH = re.compile(r"(?<![\w.])(?<!::)\w+(?:::\w+)*")


@dataclass(eq=False)
class Module:
    file: Path
    parent: "Module | None"
    children: dict[str, "Module"] = field(default_factory=dict)
    # The path behind each name that a `use` brings in.
    aliases: dict[str, Segments] = field(default_factory=dict)
    # Every path that the file's own code depends on.
    paths: set[Segments] = field(default_factory=set)


def use_leaves(tree: str) -> Iterator[tuple[str, Segments]]:
    """Each name that a `use` tree brings in, with its full path."""
    prefixes: list[Segments] = [()]
    for text, mark in re.findall(r"([^{},]*)([{},]|$)", tree):
        written, _, alias = text.partition(" as ")
        path = prefixes[-1] + tuple(re.findall(r"[\w*]+", written))
        if mark == "{":
            prefixes.append(path)
            continue
        if written.strip():
            path = path[:-1] if path[-1] == "self" else path
            yield alias.strip() or path[-1], path
        if mark == "}":
            prefixes.pop()


def read_module(file: Path, parent: Module | None) -> Module:
    code = UNIT_TESTS.sub("", NOT_CODE.sub("", file.read_text()))
    folder = (
        file.parent if parent is None or file.name == "mod.rs" else file.with_suffix("")
    )
    return parse_module(Module(file, parent), code, folder)


def parse_module(module: Module, code: str, folder: Path) -> Module:
    """Fills in `module` from its code. The files of its children are in `folder`."""
    for name, inner in INLINE_MOD.findall(code):
        child = Module(module.file, module)
        module.children[name] = parse_module(
            child, textwrap.dedent(inner), folder / name
        )
    code = INLINE_MOD.sub("", code)
    for name in MOD.findall(code):
        flat = folder / f"{name}.rs"
        module.children[name] = read_module(
            flat if flat.exists() else folder / name / "mod.rs", module
        )
    for visibility, tree in USE.findall(code):
        for name, path in use_leaves(tree):
            module.aliases[name] = path
            if not visibility:
                module.paths.add(path)
    body = MOD.sub("", USE.sub("", code))
    module.paths.update(tuple(path.split("::")) for path in PATH.findall(body))
    return module


def definer(module: Module, path: Segments) -> Module | None:
    """The module that defines the item at `path`. None if the path names a module or another crate's item."""
    if not path:
        return None
    name, rest = path[0], path[1:]
    if name == "crate":
        return definer(module.parent, path) if module.parent else definer(module, rest)
    if name == "super" and module.parent:
        return definer(module.parent, rest)
    if name == "self":
        return definer(module, rest)
    # A module and a function that it exports often share a name. Only the module can have a path after it.
    if name in module.children and (rest or name not in module.aliases):
        return definer(module.children[name], rest)
    if name in module.aliases:
        target = module.aliases[name]
        local_names = {*module.children, *module.aliases.keys() - {name}}
        is_ours = target[0] in ("crate", "super", "self", *local_names)
        return definer(module, target + rest) if is_ours else None
    return module


def all_modules(module: Module) -> Iterator[Module]:
    yield module
    for child in module.children.values():
        yield from all_modules(child)


def imports(module: Module) -> dict[Path, str]:
    """The other files that this module imports, each with one path that shows it."""
    found = {definer(module, path): "::".join(path) for path in sorted(module.paths)}
    return {
        other.file: path
        for other, path in found.items()
        if other and other.file != module.file
    }


def circles(root: Path) -> Iterator[list[str]]:
    """Each circle in one crate, as a line for each of its imports."""
    graph: dict[Path, dict[Path, str]] = {}
    for module in all_modules(read_module(root, None)):
        graph.setdefault(module.file, {}).update(imports(module))
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            return
        except graphlib.CycleError as error:
            circle: list[Path] = error.args[1][::-1]
        steps = list(itertools.pairwise(circle))
        yield [
            f"{user} imports {graph[user][used]} from {used}" for user, used in steps
        ]
        user, used = steps[-1]
        del graph[user][used]


def crate_roots(folder: Path) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        if entry.name in ("lib.rs", "main.rs"):
            yield entry
        elif (
            entry.is_dir()
            and entry.name not in ("target", "runs")
            and not entry.name.startswith(".")
        ):
            yield from crate_roots(entry)


def main() -> int:
    roots = [
        root for folder in sys.argv[1:] or ["."] for root in crate_roots(Path(folder))
    ]
    if not roots:
        print("found no lib.rs or main.rs to check", file=sys.stderr)
        return 2
    found = [circle for root in roots for circle in circles(root)]
    for circle in found:
        print("these files import each other in a circle:", *circle, sep="\n  ")
    print(f"{len(roots)} crates, {len(found)} circles")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
