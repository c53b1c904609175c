"""What a failed or killed write says and leaves."""

import errno
import os

import pytest

from wavefmm.support.atomic import replacing, writable


def test_a_full_disk_is_reported_with_the_path(tmp_path):
    with pytest.raises(OSError, match=r"report\.html"), replacing(tmp_path / "report.html"):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert not list(tmp_path.iterdir())


def test_only_an_abandoned_draft_is_removed(tmp_path):
    old, fresh, other = (tmp_path / f".{n}.partial" for n in ("a[1].0123abcd", "a[1].4567abcd", "b.0123abcd"))
    for draft in (old, fresh, other):
        draft.touch()
    for draft in (old, other):
        os.utime(draft, (0, 0))
    writable(tmp_path / "a[1]")
    assert set(tmp_path.iterdir()) == {fresh, other}
