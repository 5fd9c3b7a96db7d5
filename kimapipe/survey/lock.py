"""A lock that holds across the hosts of a cluster, whatever their file system does about `flock`.

The lock is a folder, held by whoever's claim is in it. A claimant renames a folder with its claim
to the lock's name, which fails unless that is absent or empty. Each claim has a name of its own,
so deleting one that is abandoned can never delete its successor.
"""

import atexit
import json
import os
import shutil
import signal
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress
from errno import EEXIST, ENOTEMPTY
from pathlib import Path
from typing import NamedTuple, Self

TOUCH_EVERY = 10.0  # seconds between a holder's signs of life; fewer load the file server
# Seconds without one, after which a holder on another host counts as dead. Fewer would mistake a
# stalled file server or a wrong clock for a death; more delay the run that follows a killed one.
ABANDONED_AFTER = 300.0
ASK_EVERY = 0.5  # seconds between a waiting claimant's attempts: delay against load

# Places in Linux's /proc/PID/stat, counted from the field after the command's name.
_STATE, _START_TIME = 0, 19


class Holder(NamedTuple):
    """The process that made a claim."""

    host: str
    pid: int
    kernel: str  # tells apart boots and containers, whose pids are unrelated; "" outside Linux
    started: str  # in clock ticks since the boot, to tell a reused pid; "" outside Linux

    @classmethod
    def this_process(cls) -> Self:
        """The process that calls this."""
        kernel = ""
        with suppress(OSError):
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            kernel = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
        status = _status_of(os.getpid())
        return cls(socket.gethostname(), os.getpid(), kernel, status[_START_TIME] if status else "")

    def is_beside(self, other: "Holder") -> bool:
        """Whether an `other` process can look this one up by its pid."""
        return (self.host, self.kernel) == (other.host, other.kernel)

    def is_alive(self) -> bool:
        """Whether the process exists, even if suspended. Only for one beside the caller."""
        if status := _status_of(self.pid):
            return status[_STATE] != "Z" and status[_START_TIME] == self.started
        try:
            os.kill(self.pid, 0)  # sends nothing
        except ProcessLookupError:
            return False
        except PermissionError:
            pass  # another user's
        return True


def _status_of(pid: int) -> list[str]:
    """The fields of Linux's record of the process `pid`; none if there is no record to read."""
    try:
        return Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()
    except OSError:
        return []


class HeldError(Exception):
    """Another process has the lock. The message says which, and how to clear it."""


class Claim:
    """One process's claim on a lock. A job of that process may take the lock in its name."""

    def __init__(self, path: Path, name: str, holder: Holder) -> None:
        """Describe a claim, without making it yet.

        Args:
            path: The lock's folder.
            name: Of the claim's file; no other claim may ever have it.
            holder: The process whose claim it is.
        """
        self._path, self._claim, self.holder = path, path / name, holder
        self._released, self._was_held = threading.Event(), False

    def is_held(self) -> bool:
        """Whether the lock is held under this claim."""
        return self._claim.exists()

    def take(self, wait: bool) -> None:
        """Take the lock. If another holds it, either `wait` or raise HeldError."""
        if not self.is_held():
            offer = self._path.with_name(f"{self._path.name}-{self._claim.name}") / self._claim.name
            offer.parent.mkdir(parents=True, exist_ok=True)
            try:
                offer.write_text(json.dumps(self.holder._asdict()))
                self._take(offer, wait)
            finally:
                shutil.rmtree(offer.parent, ignore_errors=True)
        self._was_held = True

    def keep(self) -> None:
        """In the holder: show life while the lock is held, and release it as the process ends."""
        atexit.register(self.release)
        threading.Thread(target=self._show_life, daemon=True).start()

    def release(self) -> None:
        """Give up the lock, unless this is only a forked child of its holder."""
        if os.getpid() == self.holder.pid:
            self._released.set()
            atexit.unregister(self.release)
            with suppress(OSError):  # it was cleared, or a successor is there already
                self._claim.unlink()
                self._path.rmdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def _take(self, offer: Path, wait: bool) -> None:
        """Make the folder of the claim `offer` the lock, and `wait` for that if so asked."""
        has_said = False
        while True:
            os.utime(offer)  # its time is now the present, by the clock that stamps the claims
            try:
                offer.parent.rename(self._path)
                return
            except OSError as error:
                if error.errno not in (EEXIST, ENOTEMPTY):
                    raise
            if obstacle := self._clear_abandoned(now=offer.stat().st_mtime):
                if not wait:
                    raise HeldError(obstacle)
                if not has_said:
                    print(f"kimapipe: waiting for a lock. {obstacle}", file=sys.stderr, flush=True)
                    has_said = True
                time.sleep(ASK_EVERY)

    def _clear_abandoned(self, now: float) -> str:
        """Delete a dead holder's claim, at the time `now` (s); or else describe the live one."""
        with suppress(FileNotFoundError):  # it has just been released
            for claim in list(self._path.iterdir()):
                if obstacle := self._describe_if_live(claim, now):
                    return obstacle
                claim.unlink()
        with suppress(OSError):  # some file systems rename onto no folder, even an empty one
            self._path.rmdir()
        return ""

    def _describe_if_live(self, claim: Path, now: float) -> str:
        """Who holds a `claim` at the time `now` (s), and what to do; "" if it is abandoned."""
        with claim.open("rb") as file:  # NFS asks its server for a file's time when it is opened
            silence, content = now - os.fstat(file.fileno()).st_mtime, file.read()
        try:
            holder = Holder(**json.loads(content))
        except (ValueError, TypeError):  # a power cut has emptied it
            who = "an unknown process"
        else:
            who = f"process {holder.pid} on {holder.host}"
            if holder.is_beside(Holder.this_process()):
                return f"The lock is held by {who}, which is alive" if holder.is_alive() else ""
        if silence > ABANDONED_AFTER:
            return ""
        return (
            f"The lock is held by {who}, last heard of {max(silence, 0):.0f} s ago. If that was "
            f"killed, the lock lapses in {ABANDONED_AFTER - silence:.0f} s, or you can delete "
            f"{self._path}"
        )

    def _show_life(self) -> None:
        """Touch the claim until it is released; stop the process if another has taken its place."""
        while not self._released.wait(TOUCH_EVERY):
            with suppress(OSError):  # the file server may be back next time
                try:
                    os.utime(self._claim)
                    self._was_held = True
                except FileNotFoundError:
                    if self._was_held and any(self._path.iterdir()) and not self._released.is_set():
                        message = f"kimapipe: another process has taken {self._path}; stopping"
                        print(message, file=sys.stderr, flush=True)
                        os.kill(os.getpid(), signal.SIGTERM)
                        return


class Lock(Claim):
    """A lock that this process holds from now until `release`, or until it ends."""

    def __init__(self, path: Path, wait: bool) -> None:
        """Take the lock whose folder is `path`. If another holds it, `wait` or raise HeldError."""
        super().__init__(path, uuid.uuid4().hex, Holder.this_process())
        self.take(wait)
        self.keep()
