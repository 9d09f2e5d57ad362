"""What the journal falls back on when the disk is full."""

import contextlib
import mmap
import os
import shutil
import struct
from pathlib import Path

RESERVE_BYTES = 16 * 2**20
_HIGHEST = struct.Struct("<I32sQ")  # format version, journal id, event number


class Reserve:
    """Disk space held back, to be given up when the journal needs it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_held = path.exists() and path.stat().st_size == RESERVE_BYTES

    def hold(self) -> bool:
        """Take the space, if that leaves as much again."""
        if not self.is_held:
            try:
                if shutil.disk_usage(self.path.parent).free > 2 * RESERVE_BYTES:
                    # Random, because a filesystem that compresses would keep no room for zeros.
                    self.path.write_bytes(os.urandom(RESERVE_BYTES))
                    self.is_held = True
            except OSError:
                self.release()
        return self.is_held

    def release(self) -> None:
        self.is_held = False
        with contextlib.suppress(OSError):
            self.path.unlink()


class HighestNumber:
    """The highest number given to an event that the journal could not take.

    It is a few bytes mapped in advance, so writing it needs no new space.
    """

    def __init__(self, path: Path, journal: str) -> None:
        self._journal = journal.encode()
        if not path.exists() or path.stat().st_size != _HIGHEST.size:
            path.write_bytes(bytes(_HIGHEST.size))
        with path.open("r+b") as file:
            self._map = mmap.mmap(file.fileno(), _HIGHEST.size)

    def read(self) -> int:
        _, journal, number = _HIGHEST.unpack(self._map)
        return int(number) if journal.rstrip(b"\0") == self._journal else 0

    def write(self, number: int) -> None:
        self._map[:] = _HIGHEST.pack(1, self._journal, number)
        with contextlib.suppress(OSError):  # it still outlives the process, if not the machine
            self._map.flush()

    def close(self) -> None:
        self._map.close()
