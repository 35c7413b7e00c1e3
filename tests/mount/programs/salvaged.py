"""Usage: salvaged.py ORIGINAL SALVAGED

Every record of SALVAGED outside lost+found must be that of ORIGINAL, and its list of losses must
account for every one that is missing. Prints how many are kept and how many missing.
"""

import os
import re
import sys


def records(top):
    found = {}
    for folder, _, names in os.walk(top):
        for path in (os.path.join(folder, name) for name in names):
            if os.path.islink(path):
                found[os.path.relpath(path, top)] = os.readlink(path)
            else:
                with open(path, "rb") as file:
                    found[os.path.relpath(path, top)] = file.read()
    return found


def accounts_for(line, path):
    """Whether the loss is of that path, or of a folder above it."""
    subject, _, loss = line.partition(": ")
    if loss == "the table is lost" or "the record is lost" in loss:
        return f"{path}/".startswith(f"{subject}/")
    names = re.fullmatch(r"names(?: (from|after) (\S+))?(?: before (\S+))? may be missing", loss)
    if not names or not path.startswith(f"{subject}/"):
        return False
    name = path[len(subject) + 1:].split("/")[0]
    starts = not names[1] or name > names[2] or (names[1] == "from" and name == names[2])
    return starts and (not names[3] or name < names[3])


def main(original_top, salvaged_top):
    original, salvaged = records(original_top), records(salvaged_top)
    losses = salvaged.get("lost+found/list", b"").decode().splitlines()
    kept = {path: data for path, data in salvaged.items() if not path.startswith("lost+found/")}
    wrong = [path for path, data in kept.items() if original.get(path) != data]
    missing = original.keys() - kept.keys()
    unlisted = [path for path in missing if not any(accounts_for(line, path) for line in losses)]
    if wrong or unlisted:
        sys.exit(f"wrong: {wrong[:5]}; missing but not listed: {unlisted[:5]}")
    print(len(kept), len(missing))


if __name__ == "__main__":
    main(*sys.argv[1:])
