"""Fails if a released item is gone or has changed: `released_api.py RELEASED_FOLDER SNAPSHOT_FOLDER`."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

BODY = re.compile(r"(.*?\b(?:struct|enum|trait) [^{]*)\{(.*)\}")
NOTE = re.compile(r"/\*.*?\*/|// (?:Required|Provided) (?:methods?|associated \w+)|// some variants omitted")


def members(body: str) -> Iterator[str]:
    """The fields, variants or methods between a declaration's braces."""
    depth, member = 0, ""
    for letter in NOTE.sub("", body).replace("{ ... }", "{ ... };").replace("->", "→") + ";":
        depth += (letter in "([{<") - (letter in ")]}>")
        if depth == 0 and letter in ",;":
            if member.strip():
                yield member.strip()
            member = ""
        else:
            member += letter


def promises(snapshot: Path) -> set[str]:
    """Each line with the item that it stands under. A declaration that may grow gives one for each member."""
    found, item = set(), ""
    for line in snapshot.read_text().splitlines() if snapshot.exists() else []:
        if line.startswith("# "):
            item = line[2:]
        declaration = BODY.fullmatch(line)
        if declaration and ("non_exhaustive" in declaration[1] or " trait " in declaration[1]):
            head, parts = declaration[1].strip(), list(members(declaration[2]))
            found |= {f"{item}: {head} has {part}" for part in parts}
            # Whoever implements a trait is broken by a new method that has no default.
            required = [part for part in parts if " trait " in head and not part.endswith("{ ... }")]
            found.add(f"{item}: {head} requires {required}")
        else:
            found.add(f"{item}: {line.strip()}")
    return found


def main(released: Path, snapshots: Path) -> int:
    files = sorted(released.glob("*.txt"))
    gone = [f"{file.stem}: {promise}" for file in files for promise in sorted(promises(file) - promises(snapshots / file.name))]
    for promise in gone:
        print(f"released, and now gone or changed: {promise}")
    return 1 if gone or not files else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2])))
