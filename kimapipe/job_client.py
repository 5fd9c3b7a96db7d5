"""The command of every rule: `python -P -S job_client.py STEP ...`.

It has the run's `kimapipe.job_server` do the job, and ends as that job does. Without a server, as
on a cluster, it becomes `python -m kimapipe.job` itself. It imports next to nothing, so that it
starts in a hundredth of a second.
"""

import _socket
import marshal
import os
import sys

ADDRESS = "KIMAPIPE_JOB_SERVER"  # the variable that holds the path of the server's socket
# glibc then keeps the arrays of one fit for the next, and does not have their pages cleared anew.
MALLOC = {"MALLOC_MMAP_THRESHOLD_": "32000000", "MALLOC_TRIM_THRESHOLD_": "200000000"}


def main(words: list[str]) -> int | str:
    """Get the job of these `words` done. Returns its exit status, or why it has none."""
    server = _socket.socket(_socket.AF_UNIX)
    try:
        server.connect(os.environ[ADDRESS])
    except (KeyError, OSError):
        command = [sys.executable, "-P", "-m", "kimapipe.job", *words]
        os.execve(sys.executable, command, MALLOC | os.environ)
    streams = b"".join(number.to_bytes(4, sys.byteorder) for number in (1, 2))
    try:
        server.sendmsg([b"\0"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        server.sendall(marshal.dumps((words, os.getcwd(), dict(os.environ))))  # noqa: PTH109
        return server.recv(1)[0]
    except (ConnectionError, IndexError):
        return "kimapipe: the process that starts the jobs has died; run again"


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
