"""Rebuilding the recordings, from small repositories in the layouts of the public ones."""

import shutil

import edfio
import numpy as np
import pytest

from benchmarks.data.__main__ import PUBLISHED_DIGESTS, digest, main
from benchmarks.data.folder import INT8, REST, UINT16, BenchmarkFolder, Clip, Sensor
from benchmarks.data.sources import CloneError, Clones, Repository
from benchmarks.protocols import read_protocols
from tests.support.public_sources import make_repository, make_sources

# What the conversion that made the published folders gives for these small repositories.
EXPECTED_DIGESTS = {"data": "43fcbf4aee9d66e7", "wild": "425b90d622c11b72"}


@pytest.fixture(scope="module")
def github(tmp_path_factory):
    """A local folder that git takes for GitHub, while it is barred from the network."""
    folder = tmp_path_factory.mktemp("github")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GIT_ALLOW_PROTOCOL", "file")
        patch.setenv("GIT_CONFIG_COUNT", "1")
        patch.setenv("GIT_CONFIG_KEY_0", f"url.{folder.as_uri()}/.insteadOf")
        patch.setenv("GIT_CONFIG_VALUE_0", "https://github.com/")
        yield folder


pytestmark = pytest.mark.usefixtures("github")


@pytest.fixture(scope="module")
def rebuilt(tmp_path_factory, github):
    """One source is missing from the clones, and only that one can be cloned."""
    clones, out = tmp_path_factory.mktemp("clones"), tmp_path_factory.mktemp("out")
    make_sources(clones)
    shutil.move(clones / Repository.MYOWARE.folder_name, github / Repository.MYOWARE)
    main([str(out), "--clones", str(clones)])
    return out


@pytest.mark.parametrize("name", EXPECTED_DIGESTS)
def test_the_arithmetic_and_the_random_draws_stay_as_published(rebuilt, name):
    assert digest(rebuilt / name) == EXPECTED_DIGESTS[name]


@pytest.mark.parametrize(("name", "n_protocols"), [("data", 13), ("wild", 7)])
def test_protocols_name_written_files_and_test_on_unseen_ones(rebuilt, name, n_protocols):
    protocols = read_protocols(rebuilt / name)
    assert len(protocols) == n_protocols
    for case in (case for cases in protocols.values() for case in cases):
        seen, unseen = case.train + case.adapt, case.test + case.idle
        assert all(path.exists() for path in seen + unseen)
        assert not set(seen) & set(unseen)


@pytest.mark.parametrize("name", PUBLISHED_DIGESTS)
def test_the_published_folders_have_these_protocols_and_digests(rebuilt, name, request):
    published = request.getfixturevalue(f"{name}_folder")
    assert digest(published) == PUBLISHED_DIGESTS[name]
    assert (rebuilt / name / "protocols.json").read_text() == (
        published / "protocols.json"
    ).read_text()


def test_clips_are_joined_rounded_clipped_and_cut_to_whole_seconds(tmp_path):
    clips = [
        Clip(np.full((100, 1), 2.6), REST),
        Clip(np.full((25, 1), 300), "too_short"),
        Clip(np.full((120, 1), -300), "fist"),
    ]
    edf = edfio.read_edf(tmp_path / BenchmarkFolder(tmp_path).write("a", clips, Sensor(100, INT8)))
    assert edf.signals[0].data.tolist() == [3] * 100 + [127] * 25 + [-128] * 75
    assert edf.annotations == (edfio.EdfAnnotation(1.25, 0.75, "fist"),)


def test_unsigned_counts_keep_their_values(tmp_path):
    clip = Clip(np.array([[0], [40000], [65535]]), REST)
    name = BenchmarkFolder(tmp_path).write("a", [clip], Sensor(3, UINT16))
    assert edfio.read_edf(tmp_path / name).signals[0].data.tolist() == [0, 40000, 65535]


def test_a_source_that_cannot_be_cloned_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path)])
    assert f"{Repository.UNIBO} could not be cloned" in capsys.readouterr().err


@pytest.mark.parametrize("is_repository", [True, False])
def test_a_clone_that_lacks_a_file_is_named(tmp_path, is_repository):
    clone = tmp_path / Repository.CIIL.folder_name
    clone.mkdir()
    if is_repository:
        make_repository(clone, [("other.csv", b"1,2\n")])
    with Clones(tmp_path) as clones, pytest.raises(CloneError, match=r"CIILData .* a/b\.csv"):
        clones.read(Repository.CIIL, "a/b.csv")
