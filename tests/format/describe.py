"""Usage: describe.py MNT

Prints all that a mounted store shows, a line for each path: its inode number, mode, owner, times
of access, modification and change, contents and attributes. The output is kept beside each sample,
so its form may never change.
"""

import hashlib
import os
import stat
import sys


def contents(path, status):
    if stat.S_ISLNK(status.st_mode):
        data = os.readlink(path)
    elif stat.S_ISREG(status.st_mode):
        with open(path, "rb") as file:
            data = file.read()
    elif path.count(b"/") == 1:
        with open(b".tables/%s/engine" % path[2:]) as file:
            return f"engine={file.read().strip()}"
    else:
        return "folder"
    return f"size={status.st_size} sha256={hashlib.sha256(data).hexdigest()[:16]}"


def describe(path):
    status = os.lstat(path)
    names = [] if stat.S_ISLNK(status.st_mode) else sorted(os.listxattr(path))
    print(
        repr(path)[1:],
        f"inode={status.st_ino} {stat.filemode(status.st_mode)} {status.st_uid}:{status.st_gid}",
        status.st_atime_ns,
        status.st_mtime_ns,
        status.st_ctime_ns,
        contents(path, status),
        *(f"{name}={os.getxattr(path, name).hex()}" for name in names),
    )
    for name in os.listdir(path) if stat.S_ISDIR(status.st_mode) else ():
        describe(os.path.join(path, name))


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    describe(b".")
