"""The container of models and checkpoints: whole or refused, and replaced atomically."""

import errno
import io
import math
import os
import resource
import signal
import stat
import threading
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_equal

from dsal.storage.archive import read_archive, write_archive
from dsal.storage.atomic import check_writable, replacing

CONTENT = {
    "numbers": [0.1, -0.0, math.inf, math.nan, 2**127 + 1, True, None],
    "text": "naïve \udcff\0",
    "arrays": {"a": np.arange(6, dtype=np.float32).reshape(2, 3), "empty": np.zeros(0, bool)},
}


@pytest.fixture
def path(tmp_path):
    write_archive(tmp_path / "file", "model", 1, CONTENT)
    return tmp_path / "file"


def test_round_trip(path):
    assert_equal(read_archive(path, "model", 3), (1, CONTENT))
    assert np.load(path)["0"].dtype == np.float32  # NumPy alone can open it


def test_every_changed_byte_is_harmless_or_refused(path):
    whole, refused = path.read_bytes(), 0
    for at in range(len(whole)):
        for bits in 0x01, 0xFF:
            path.write_bytes(whole[:at] + bytes([whole[at] ^ bits]) + whole[at + 1 :])
            try:
                assert_equal(read_archive(path, "model", 1), (1, CONTENT))
            except ValueError as error:
                assert "damaged" in str(error) and str(path) in str(error)
                refused += 1
    assert refused > len(whole)


def test_every_cut_is_refused(path):
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="damaged"):
            read_archive(path, "model", 1)


def test_other_kinds_and_newer_formats_are_refused(path):
    with pytest.raises(ValueError, match="is a dsal model file, not a checkpoint"):
        read_archive(path, "checkpoint", 1)
    write_archive(path, "model", 2, {})
    with pytest.raises(ValueError, match=r"format 2.*up to 1; install a newer"):
        read_archive(path, "model", 1)


def test_a_pickled_array_is_not_loaded(path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("dsal.json", '{"kind": "model", "format": 1, "content": {"$array": "0"}}')
        archive.writestr("0", pickled.getvalue())
    with pytest.raises(ValueError, match="allow_pickle"):
        read_archive(path, "model", 1)


def test_a_failed_write_leaves_the_old_file_and_no_draft(path):
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    big = np.random.default_rng(0).random(100_000)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))  # writes fail as on a full disk
    try:
        with pytest.raises(OSError) as caught:
            write_archive(path, "model", 1, big)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_kill_during_a_write_leaves_the_old_file(path):
    if not (child := os.fork()):
        try:
            with replacing(path) as file:
                file.write(bytes(100_000))
                os.kill(os.getpid(), signal.SIGKILL)
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert_equal(read_archive(path, "model", 1), (1, CONTENT))


def test_links_and_modes_survive(path):
    link = path.with_name("link")
    link.symlink_to(path)
    path.chmod(0o600)
    write_archive(link, "model", 1, "new")
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert read_archive(path, "model", 1) == (1, "new")


def test_a_pipe_is_written_to_and_read_from(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=write_archive, args=(pipe, "model", 1, CONTENT), daemon=True)
    writer.start()
    assert_equal(read_archive(pipe, "model", 1), (1, CONTENT))
    writer.join()
    assert pipe.is_fifo()


@pytest.mark.parametrize("name", ["missing/model", ".", "new/", "file/model", "x" * 300])
def test_unwritable_paths_are_found_early(path, name):
    with pytest.raises(OSError) as caught:
        check_writable(f"{path.parent}/{name}")
    assert caught.value.filename == f"{path.parent}/{name}"
    check_writable(path)
    assert os.listdir(path.parent) == [path.name]
