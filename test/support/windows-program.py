"""Plays another Windows program. It reads calls as lines of JSON, and answers each with one."""
import _winapi
import ctypes
import json
import os
import subprocess
import sys
from ctypes import wintypes

import filelock

kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
ACCESS = {"r": 0x80000000, "w": 0x40000000, "d": 0x10000}
SHARE = {"r": 1, "w": 2, "d": 4}
WHOLE_FILE = 2**64 - 1
locks = {}


def open_file(path, access, share):
    access = sum(ACCESS[letter] for letter in access)
    share = sum(SHARE[letter] for letter in share)
    return _winapi.CreateFile(path, access, share, 0, _winapi.OPEN_EXISTING, 0, 0)


def close(handle):
    _winapi.CloseHandle(handle)


def try_range(handle, exclusive, length=WHOLE_FILE):
    """Locks from byte 0. By default that is the lock of every release of fs-mutex."""
    flags = 3 if exclusive else 1
    overlapped = ctypes.create_string_buffer(32)
    low, high = wintypes.DWORD(length & 0xFFFFFFFF), wintypes.DWORD(length >> 32)
    return bool(kernel32.LockFileEx(wintypes.HANDLE(handle), flags, 0, low, high, overlapped))


def can_lock(path, exclusive, length=WHOLE_FILE):
    handle = open_file(path, "r", "rwd")
    try:
        return try_range(handle, exclusive, length)
    finally:
        close(handle)


def can_use(path, access, share):
    """Whether an open and then I/O would work. Windows refuses I/O wherever it would refuse a lock
    on those bytes. Wine does not, so this asks for the lock."""
    try:
        close(open_file(path, access, share))
    except PermissionError:
        return False
    return can_lock(path, "w" in access, 2**40)


def can_delete(path):
    try:
        os.unlink(path)
    except PermissionError:
        return False
    return True


def acquire(path, timeout=-1, **options):
    locks[path] = filelock.FileLock(path, **options)
    try:
        locks[path].acquire(timeout)
    except filelock.Timeout:
        return False
    return True


def release(path):
    locks.pop(path).release()


def acquire_and_keep(path):
    return acquire(path, preserve_lock_file=True)


def count(path, times):
    for _ in range(times):
        with filelock.FileLock(path + ".lock", poll_interval=0.001):
            with open(path, "r+") as file:
                number = json.load(file)
                file.seek(0)
                json.dump(number + 1, file)


def break_away(*command):
    flags = subprocess.CREATE_BREAKAWAY_FROM_JOB | subprocess.DETACHED_PROCESS
    quiet = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    return subprocess.Popen(command, creationflags=flags, **quiet).pid


for line in sys.stdin:
    name, *arguments = json.loads(line)
    print(json.dumps(globals()[name](*arguments)), flush=True)
