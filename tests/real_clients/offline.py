"""Runs a command in a network of its own, which has only loopback: python offline.py COMMAND..."""

import fcntl
import os
import socket
import struct
import sys
from pathlib import Path

SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def leave_the_network():
    try:
        os.unshare(os.CLONE_NEWNET)
    except PermissionError:
        # As `unshare --map-root-user --net` does, for someone who is not root.
        user, group = os.getuid(), os.getgid()
        os.unshare(os.CLONE_NEWUSER | os.CLONE_NEWNET)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))


if __name__ == "__main__":
    leave_the_network()
    unproxied = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    os.execvpe(sys.argv[1], sys.argv[1:], unproxied)
