import os
import stat
import struct
import subprocess
import sys

import pandas as pd
import pytest

from plusdc_jax.errors import InputError, plain
from plusdc_jax.runtime.files import atomic, to_csv, write_text


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_and_its_target_is_written(tmp_path, exists):
    target = tmp_path / "elsewhere" / "target"
    if exists:
        write_text(target, "old")
    (tmp_path / "middle").symlink_to("elsewhere/target")
    (tmp_path / "link").symlink_to("middle")
    write_text(tmp_path / "link", "new")
    assert target.read_text() == "new"
    assert [os.readlink(tmp_path / name) for name in ("link", "middle")] == [
        "middle",
        "elsewhere/target",
    ]


@pytest.mark.parametrize("kept", [0o600, 0o640, 0o666, 0o444])
def test_a_mode_is_kept_and_never_exceeded_meanwhile(tmp_path, kept):
    path = tmp_path / "file"
    path.write_text("old")
    path.chmod(kept)
    with atomic(path) as file:
        file.write(b"new")
        (partial,) = tmp_path.glob(".*.partial")
        assert mode(partial) & ~kept == 0
    assert (path.read_text(), mode(path)) == ("new", kept)


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").write_text("")
    write_text(tmp_path / "new", "")
    assert mode(tmp_path / "new") == mode(tmp_path / "usual")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file away")
def test_a_group_is_kept_or_else_loses_its_rights(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    path = tmp_path / "file"
    path.write_text("old")
    os.chown(path, 1234, 5678)
    path.chmod(0o664)
    write_text(path, "new")
    assert (path.stat().st_uid, path.stat().st_gid, mode(path)) == (1234, 5678, 0o664)
    monkeypatch.setattr(os, "fchown", refuse)
    write_text(path, "newer")
    assert mode(path) == 0o644


def test_an_access_list_is_kept(tmp_path):
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    one_reader = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)
    path = tmp_path / "file"
    path.write_text("old")
    try:
        os.setxattr(path, "system.posix_acl_access", one_reader)
    except (AttributeError, OSError):
        pytest.skip("no access lists here")
    write_text(path, "new")
    assert os.getxattr(path, "system.posix_acl_access") == one_reader


def test_a_failure_leaves_the_old_file_alone(tmp_path):
    write_text(tmp_path / "file", "old")
    with pytest.raises(ZeroDivisionError), atomic(tmp_path / "file") as file:
        file.write(bytes(1 // 0))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "old"}


def test_a_loop_of_links_and_a_folder_are_refused(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for path in (tmp_path / "loop", tmp_path):
        with pytest.raises(InputError, match="Cannot write"):
            write_text(path, "")
    assert (tmp_path / "loop").is_symlink()


def test_a_link_to_standard_output_adds_to_its_file(tmp_path):
    log, link = tmp_path / "log", tmp_path / "stdout"
    log.write_text("before ")
    link.symlink_to("/dev/fd/1")
    code = f"write_text({str(link)!r}, 'saved '); print('after')"
    code = f"from plusdc_jax.runtime.files import write_text; {code}"
    with log.open("a") as output:
        subprocess.run([sys.executable, "-c", code], stdout=output, check=True)
    assert log.read_text() == "before saved after\n"


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    for name in ("~/r.html", "~draft.html"):
        write_text(name, "")
    assert {each.name for each in tmp_path.rglob("*")} == {"home", "r.html", "~draft.html"}
    assert (tmp_path / "home" / "r.html").exists()


def test_a_line_end_in_a_label_starts_no_row():
    frame = pd.DataFrame({"item": ["a\r=1", 'b"\r\n'], "u": [1, 2]})
    assert to_csv(frame) == 'item,u\n"a\r=1",1\n"b""\r\n",2\n'


def test_only_control_characters_are_spelled_out():
    name = "a\xa0b\u3000c\u200cd\u200de"
    assert plain(name + "\x1b\r\x9b\u202e\ud83d") == name + r"\x1b\r\x9b\u202e\ud83d"
