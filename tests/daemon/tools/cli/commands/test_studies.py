"""evaluate, channels and compare. Most run in this process, which saves starting Python."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from tests.support.programs import call_emgd, output_of, run_emgd
from tests.support.studies import CYCLE, performed, saved

ODD_NAMES = ("<script>&$x^$", "_[red]握る")
CLOSE = {"fist": (10, 9, 9, 1), "open": (9, 10, 9, 1), "pinch": (9, 9, 10, 1)}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return [saved(performed(gains=CLOSE, seed=n, name=f"sub-{n}.edf"), folder) for n in (1, 2)]


@pytest.fixture(scope="module")
def by_subject(files):
    words = ("evaluate", *files, "--split", "subject", "--recipe", "transient", "--json")
    return words, json.loads(output_of(*words, "--jobs", 1))


def test_evaluate_gives_its_figures_as_json(by_subject):
    _, result = by_subject
    assert {"accuracy", "f1", "delay_ms", "stray_per_min", "held"} <= result.keys()
    assert [fold["name"] for fold in result["folds"]] == ["sub-1", "sub-2"]
    assert result["spread"]["accuracy"]["max"] == max(x["accuracy"] for x in result["folds"])
    assert set(result["gestures"]) == set(CYCLE)
    assert 100 / 3 < result["accuracy"] < 100


def test_folds_in_parallel_give_the_same_results(by_subject):
    words, result = by_subject
    assert json.loads(run_emgd(*words, "--jobs", 2).stdout) == result


def test_a_dask_cluster_does_the_work_and_gives_the_same_results(by_subject):
    distributed = pytest.importorskip("distributed")
    words, result = by_subject
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        done = run_emgd(*words, "--dask", cluster.scheduler_address)
        assert json.loads(done.stdout) == result, done.stderr
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0


def test_caution_reaches_the_recognizer(by_subject):
    words, usual = by_subject
    assert (
        json.loads(output_of(*words, "--jobs", 1, "--caution", 0))["delay_ms"] < usual["delay_ms"]
    )


@pytest.mark.parametrize("recipe", ["default", "transient"])
def test_the_report_is_one_page_that_keeps_names_as_text(tmp_path, recipe):
    gains = dict(zip(ODD_NAMES, [(20, 3), (3, 20)], strict=True))
    train, test = (
        saved(performed(ODD_NAMES * 4, gains=gains, seed=n, name=f"<i>{n}.edf"), tmp_path)
        for n in (1, 2)
    )
    folder = tmp_path / "new" / "report"
    printed = output_of("evaluate", train, "--test", test, "--recipe", recipe, "--report", folder)
    page = Page(folder / "index.html")
    assert all(name in printed and name in page.texts for name in ODD_NAMES)
    assert not page.tags & {"script", "i", "link"}
    assert [link[:18] for link in page.links] == ["data:image/svg+xml"] * 5
    for stem in ("signal", "confusion", "delays", "correlations", "components"):
        assert ElementTree.parse(folder / f"{stem}.svg").getroot().tag.endswith("svg")
        assert (folder / f"{stem}.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((folder / "results.json").read_text())["recipe"] == recipe


def test_a_model_is_scored_on_gestures_and_on_a_file_with_no_labels(tmp_path):
    model, report = tmp_path / "hand.emgd", tmp_path / "report"
    output_of("train", saved(performed(), tmp_path), "-o", model)
    cued = saved(performed(seed=1, name="cued.edf"), tmp_path)
    afternoon = performed(["open", "fist", "open"], rest_s=15.75, seed=2, name="afternoon.edf")
    day = saved(replace(afternoon, labels=()), tmp_path)
    alone = json.loads(output_of("evaluate", day, "--model", model, "--json"))
    assert (alone["f1"], alone["accuracy"], alone["daily_life_s"]) == (None, None, 40)
    assert alone["false_per_h"] == 270
    assert [one["per_h"] for one in alone["false_starts"].values()] == [90, 180, 0]

    printed = output_of("evaluate", cued, day, "--model", model, "--report", report)
    assert "open fires most: 2 of 3" in printed
    both = json.loads((report / "results.json").read_text())
    assert (both["f1"], both["false_per_h"]) == (100, 270)
    assert len(Page(report / "index.html").links) == 4


@pytest.mark.parametrize(
    "words",
    [
        ["libemg2"],
        ["folder-per-gesture", "--label-from", "folder"],
        ["file-per-gesture", "--label-from", "name"],
    ],
)
def test_a_folder_of_clips_is_evaluated_and_studied(ordinary_folder, words):
    words = [ordinary_folder / words[0], *words[1:], "--rate", 200, "--jobs", 1, "--json"]
    assert json.loads(output_of("evaluate", *words))["accuracy"] == 100
    assert json.loads(output_of("channels", *words))["channels"] == [1, 2]
    assert json.loads(output_of("compare", "envelope", *words))["tables"][0]["rows"]


def test_the_studies_need_no_module_that_windows_lacks(files):
    program = f"""
import sys
import joblib, sklearn.svm  # these choose their own parts by platform
sys.modules.update(dict.fromkeys(["termios", "tty", "pty", "fcntl", "pwd", "grp", "resource"]))
from emgd.daemon.tools.cli.main import build_app
import emgd.daemon.tools.reports.channels, emgd.daemon.tools.reports.comparison
import emgd.daemon.tools.reports.page, emgd.models.evaluation.papers
build_app("channels"), build_app("compare")
build_app("evaluate")(["evaluate", {str(files[0])!r}, "--folds", "2", "--jobs", "1"])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_channels_prints_an_option_whose_model_takes_full_frames(tmp_path):
    gains = {"fist": (30, 1, 10), "open": (10, 1, 30), "pinch": (30, 1, 30)}
    file = saved(performed(CYCLE * 6, gains=gains), tmp_path)
    printed = output_of("channels", file, "--jobs", 1, "--features", "rms", "--report", tmp_path)
    assert json.loads((tmp_path / "results.json").read_text())["remove"] == [2]
    assert len(Page(tmp_path / "index.html").links) == 2
    option = re.search(r"--channels \S+", printed)[0].split()
    assert option == ["--channels", "1,3"]
    output_of("train", file, "--recipe", "thumb", *option, "-o", tmp_path / "model.emgd")
    assert (
        output_of("replay", file, "--model", tmp_path / "model.emgd", "--json").count("start") == 18
    )


def test_compare_prints_the_table_beside_the_published_figures(files, tmp_path):
    printed = output_of("compare", "envelope", *files, "--jobs", 1, "--report", tmp_path)
    (table,) = json.loads((tmp_path / "results.json").read_text())["tables"]
    row = table["rows"][1]
    assert re.search(rf"2 components +{row['knn']} +{row['weighted-knn']} +{row['svm']}", printed)
    assert "79.4" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["evaluate", "FILE", "--split", "day"], "repetition, session or subject"),
        (["evaluate", "FILE", "--split", "session", "--test", "FILE"], "--test already says"),
        (["evaluate", "FILE", "--caution", "nan"], "--caution is nan"),
        (["evaluate", "FILE", "--model", "FILE", "--recipe", "thumb"], "Leave out --recipe"),
        (["evaluate", "FILE", "--model", "FILE", "--folds", "2"], "Leave out --folds"),
        (["evaluate", "FILE", "--report", "FILE"], "cannot be written"),
        (["evaluate", "FILE", "--dask", "nonsense://"], "no scheduler answers"),
        (["channels", "FILE", "--tolerance", "-1"], "--tolerance"),
        (["compare", "default", "FILE"], "envelope, thumb, transient"),
    ],
)
def test_bad_options_are_explained(files, words, message):
    done = call_emgd(*(files[0] if word == "FILE" else word for word in words))
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
