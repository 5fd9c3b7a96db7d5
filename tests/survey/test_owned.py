"""A folder's owner, faced with what a user does while a run is under way."""

import pytest

from kimapipe.errors import InputError
from kimapipe.survey.owned import OwnedFolder


def test_a_file_that_appears_during_the_writing_is_kept(tmp_path):
    def write():
        with OwnedFolder(tmp_path).writing("summary.txt") as partial:
            partial.write_text("ours")
            (tmp_path / "summary.txt").write_text("theirs")

    with pytest.raises(InputError, match=r"summary\.txt"):
        write()
    assert (tmp_path / "summary.txt").read_text() == "theirs"


def test_a_link_is_the_users_even_to_what_kimapipe_wrote(tmp_path):
    folder, link = OwnedFolder(tmp_path / "out"), tmp_path / "out/summary.txt"
    folder.write_text(link.name, "ours")
    link.symlink_to(link.rename(tmp_path / "moved.txt"))
    assert folder.foreign([link.name]) == [link]
    folder.remove()
    assert link.is_symlink()
