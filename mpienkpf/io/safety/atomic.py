"""Files and Zarr stores that appear whole or not at all: written under a hidden name, flushed, renamed."""

import ctypes
import errno
import itertools
import os
import re
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpienkpf.errors import InputError, RunError
from mpienkpf.io.reading.signatures import is_store
from mpienkpf.io.safety import stores

AnyPath = str | os.PathLike[str]

_SUFFIX = ".partial"
_CURES = {
    errno.ENOSPC: "the disk is full. Free some space, or write elsewhere.",
    errno.EDQUOT: "the disk quota is used up. Free some space, or write elsewhere.",
    errno.EFBIG: "the file would exceed the size limit. See `ulimit -f`, or write elsewhere.",
}
_unfinished: set[Path] = set()
_new_folders: set[Path] = set()


def check_target(
    path: AnyPath, *, overwrite: bool = False, inputs: Iterable[AnyPath] = (), store: bool = False
) -> None:
    """Refuse an output that may not or cannot be written. Call it before the work.

    With ``store`` the output is a Zarr store, which can replace nothing but another.
    """
    try:
        _check_name(path, overwrite, list(inputs), store)
        remove_orphans(path)
        discard(reserve(path))
    except OSError as problem:
        if problem.errno in _CURES:
            raise write_error(path, problem) from None
        raise InputError(
            f"Cannot write {path}: {problem.strerror}. Choose an output in a folder that you may write to."
        ) from None


def _check_name(path: AnyPath, overwrite: bool, inputs: list[AnyPath], store: bool) -> None:
    if not str(path):
        raise InputError("The name of the output is empty. Give the name of a file.")
    target = real(path)
    if not store and (target.is_dir() or str(path).endswith(os.sep)):
        raise InputError(f"The output {path} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    for source in inputs:
        if target in real(source).parents:
            raise InputError(f"The output {path} holds the input {source}. Choose another name.")
        if real(source) in target.parents and is_store(source):
            raise InputError(f"The output {path} lies within the input {source}. Choose another folder.")
    if not target.exists():
        return
    if any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise InputError(
            f"The output {path} is also an input, which is never overwritten. Choose another name."
        )
    if store and not is_store(target):
        raise InputError(f"The output {path} exists and is not a Zarr store. Move it, or write elsewhere.")
    if not store and not target.is_file():
        raise InputError(f"The output {path} is not a regular file. Choose another name.")
    if not overwrite:
        raise InputError(f"{path} exists. Choose another output, or give --overwrite to replace it.")


def free_name(path: AnyPath) -> Path:
    """The path itself if nothing is there; otherwise name-2.h5, name-3.h5 and so on."""
    path = Path(path)
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


@contextmanager
def replacing(path: AnyPath, *, overwrite: bool = False) -> Iterator[Path]:
    """Yields an empty temporary file, which becomes ``path`` if the block ends well."""
    with writing(path):
        temporary = reserve(path)
        try:
            yield temporary
            publish(temporary, path, overwrite)
        finally:
            discard(temporary)


@contextmanager
def writing(path: AnyPath) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise write_error(path, problem) from None


def write_error(path: AnyPath, problem: OSError) -> RunError:
    cause = _CURES.get(problem.errno or 0) or f"{problem.strerror or problem}."
    return RunError(f"Cannot write {path}: {cause}")


def real(path: AnyPath) -> Path:
    """An output that is a symbolic link is written where it points, as with any other program."""
    return Path(os.path.realpath(path))


def _prefix(target: Path) -> str:
    """Short and plain, because MPI-IO reads a colon as a file system's name and fails on long names."""
    plain = re.sub(r"[^\w.-]", "_", target.name, flags=re.ASCII)[:60]
    return f".{plain}.{zlib.crc32(os.fsencode(target.name)):08x}-"


def _node() -> str:
    return f"{zlib.crc32(os.fsencode(os.uname().nodename)):08x}"


def _hidden(target: Path) -> Path:
    return target.with_name(f"{_prefix(target)}{_node()}-{os.getpid()}-{secrets.token_hex(4)}{_SUFFIX}")


def reserve(path: AnyPath) -> Path:
    """Create an empty, hidden file beside the path."""
    temporary = _hidden(real(path))
    watch(temporary)
    temporary.touch(exist_ok=False)
    return temporary


def copy(source: AnyPath, path: AnyPath) -> Path:
    """Create a hidden copy of a file or a Zarr store beside the path, to be published or discarded."""
    temporary = _hidden(real(path))
    watch(temporary)
    try:
        if is_store(source):
            stores.copy(Path(source), temporary)
        else:
            shutil.copyfile(source, temporary)
    except BaseException:
        discard(temporary)
        raise
    return temporary


def claim_space(temporary: Path) -> None:
    """Find a full disk now, on one rank, since some MPI libraries lose the error of a collective write.

    Python's posix_fallocate would, where the file system cannot set space aside, write the whole file.
    """
    state = temporary.stat()
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
    with temporary.open("r+b") as file:
        if fallocate and fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(state.st_size)) == 0:
            return
    number = ctypes.get_errno() if fallocate else errno.EOPNOTSUPP
    if number not in (errno.ENOSPC, errno.EDQUOT):
        disk = shutil.disk_usage(temporary)
        if disk.total == 0 or state.st_size - 512 * state.st_blocks <= disk.free:
            return
        number = errno.ENOSPC
    raise OSError(number, os.strerror(number))


def watch(temporary: Path) -> None:
    """Have this process remove the file too, should it be the one that ends the job."""
    _unfinished.add(temporary)


def flush(temporary: Path) -> None:
    """Wait for the disk. Some file systems say only now that they are full."""
    for written in (*temporary.rglob("*"), temporary):
        _flush(written)


def publish(temporary: Path, path: AnyPath, overwrite: bool) -> None:
    target = real(path)
    flush(temporary)
    taken = not overwrite and target.exists()
    final = free_name(target) if taken else target
    if is_store(temporary) and is_store(final):
        _replace_store(temporary, final)
    else:
        os.replace(temporary, final)
    with suppress(OSError):  # Some file systems cannot flush a folder.
        _flush(target.parent)
    if taken:
        raise RunError(
            f"Something else created {path} meanwhile. It is untouched; this result is in {final}."
        )


def _replace_store(temporary: Path, final: Path) -> None:
    """A folder cannot be renamed over a full one, so for an instant the name is free."""
    former = _hidden(final)
    os.rename(final, former)
    try:
        os.rename(temporary, final)
    except OSError:
        os.rename(former, final)
        raise
    discard(former)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def discard(temporary: Path) -> None:
    with suppress(OSError):
        if stores.is_folder(temporary):
            stores.remove(temporary)
        else:
            temporary.unlink()
    _unfinished.discard(temporary)


def discard_all() -> None:
    for temporary in list(_unfinished):
        discard(temporary)
    for folder in sorted(_new_folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()
    _new_folders.clear()


def make_room(path: Path) -> None:
    """Make the folders above a path. ``discard_all`` takes back those that stay empty."""
    _new_folders.update(folder.absolute() for folder in path.parents if not folder.exists())
    path.parent.mkdir(parents=True, exist_ok=True)


def keep_folders() -> None:
    _new_folders.clear()


def remove_leftovers(path: AnyPath) -> None:
    """Remove what killed jobs left of this output. Only for a caller who knows that no other is at work."""
    target = real(path)
    for leftover in target.parent.glob(f"{_prefix(target)}*{_SUFFIX}"):
        if leftover not in _unfinished:
            discard(leftover)


def remove_orphans(path: AnyPath) -> None:
    """Remove what processes of this node, which are gone, left of this output."""
    target = real(path)
    head = f"{_prefix(target)}{_node()}-"
    for leftover in target.parent.glob(f"{head}*{_SUFFIX}"):
        with suppress(PermissionError, ValueError, OverflowError):
            try:
                os.kill(int(leftover.name.removeprefix(head).split("-")[0]), 0)  # Signal 0 only asks.
            except ProcessLookupError:
                discard(leftover)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as problem:
        raise InputError(f"Cannot make the folder {folder}: {problem.strerror}. Choose another.") from None
