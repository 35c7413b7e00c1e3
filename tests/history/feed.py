"""What one mount's .changes told, and its form as text:

    feed MOUNT AFTER UPTO CURSOR:PATH,PATH...

It claims to hold every commit with a line whose cursor is above AFTER, and at most UPTO.
"""

import dataclasses


@dataclasses.dataclass
class Feed:
    mount: str
    after: int
    upto: int
    commits: list = dataclasses.field(default_factory=list)  # (cursor, paths), as they came

    def __str__(self):
        commits = (f"{cursor}:{','.join(paths)}" for cursor, paths in self.commits)
        return " ".join(map(str, ("feed", self.mount, self.after, self.upto, *commits)))


def parse_feed(line):
    _, mount, after, upto, *commits = line.split()
    return Feed(mount, int(after), int(upto), [
        (int(cursor), tuple(paths.split(",")))
        for cursor, paths in (commit.split(":") for commit in commits)
    ])
