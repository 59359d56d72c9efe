import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emgd.daemon.tools.calibration.plan import ACTIVITIES, SQUEEZE, Plan
from emgd.daemon.tools.calibration.sequencer import MAX_TRIES, Sequencer
from emgd.drivers.simulation import wearer as simulated
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.models.labelled import IGNORE
from tests.support.calibrating import Pupil

PLAN = Plan(("fist", "open"), repetitions=2, hold_s=1.0)
CUES = ["fist", "open", "fist", "open"]
WHOLE = [*CUES, IGNORE, IGNORE, IGNORE]


def start(rate_hz=1000.0, limits=(0, 4095), cues=CUES):
    takes = []
    return Sequencer(PLAN, cues, rate_hz, limits, takes.append), takes


def test_the_simulated_wearer_knows_the_special_cues():
    assert (simulated.SQUEEZE, simulated.ORDINARY_MOVEMENT) == (SQUEEZE, IGNORE)


@pytest.mark.parametrize(
    "wearer",
    [
        SimulatedWearer(),
        SimulatedWearer(8, 200.0, mains_hz=60),
        SimulatedWearer.envelope_board(),
        SimulatedWearer(1, 50.0, "envelope", limits=(0, 1023)),
    ],
    ids=["sleeve", "armband", "envelope", "slow envelope"],
)
def test_each_cue_is_kept_once_in_the_time_promised(wearer):
    sequencer, takes = start(wearer.rate_hz, None, WHOLE)
    assert sequencer.prompt().total_left_s == PLAN.duration_s()
    assert Pupil(wearer).run(sequencer) is None
    assert [take.cue for take in takes] == WHOLE
    assert [take.joins for take in takes] == [False] + [True] * 6
    assert wearer.n_samples / wearer.rate_hz == pytest.approx(PLAN.duration_s(), abs=0.1)
    assert sequencer.prompt().progress == 1


@pytest.fixture(scope="module")
def sitting():
    sequencer, takes = start(200.0)
    chunks = []
    pupil = Pupil(SimulatedWearer(2, 200.0), spoil=chunks.append)
    pupil.run(sequencer)
    return np.concatenate(chunks), takes


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 6000), max_size=40))
def test_chunking_changes_nothing(sitting, cuts):
    samples, expected = sitting
    sequencer, takes = start(200.0)
    for chunk in np.split(samples, sorted(cuts)):
        sequencer.feed(chunk)
    assert sequencer.is_done
    np.testing.assert_equal(list(map(tuple, takes)), list(map(tuple, expected)))


def test_the_level_follows_the_effort_whatever_the_offset():
    sequencer, _ = start(limits=None)
    pupil = Pupil(spoil=lambda samples: np.add(samples, 3e5, out=samples))
    levels = {}

    def take(batch):
        sequencer.feed(batch.samples)
        prompt = sequencer.prompt()
        if 0 < prompt.left_s < 0.2:
            levels[prompt.phase, prompt.subject] = prompt.level

    pupil.run(sequencer, take=take)
    assert levels["hold", SQUEEZE] > 0.8
    assert 0.3 < levels["hold", "fist"] < 1
    assert levels["countdown", "fist"] < 0.1


def test_everyday_movement_is_varied_labelled_whole_and_can_be_skipped_but_gestures_cannot():
    sequencer, takes = start(200.0, cues=WHOLE)
    pupil, subjects = Pupil(SimulatedWearer(2, 200.0)), set()
    pupil.run(sequencer, until=lambda: len(takes) == 3)
    sequencer.skip_movement()
    pupil.run(sequencer, until=lambda: subjects.add(sequencer.prompt().subject) or len(takes) == 6)
    sequencer.pause("The cable is out.")
    sequencer.skip_movement()
    assert sequencer.is_done
    assert [take.cue for take in takes] == WHOLE[:6]
    assert subjects > set(ACTIVITIES)
    assert (takes[-1].n_before, takes[-1].n_hold) == (0, len(takes[-1].samples))


def test_the_wake_gesture_is_cued_briefly():
    takes, plan = [], Plan(("fist", "snap"), wake="snap", hold_s=3)
    sequencer = Sequencer(plan, ["snap", "fist"], 1000.0, None, takes.append)
    pupil = Pupil(wake="snap")
    pupil.run(sequencer, until=lambda: sequencer.cue == "snap")
    assert "quickly" in sequencer.prompt().hint
    assert pupil.run(sequencer) is None
    assert [take.n_hold for take in takes] == [1000, 3000]


def stuck(channel, value):
    return lambda samples: samples[:, channel - 1].fill(value)


def humming(samples):
    samples[:, 1] += 1500 * np.sin(2 * np.pi * 50 * np.arange(len(samples)) / 1000)


def loose(samples, noise=np.random.default_rng(0)):  # noqa: B008
    samples[:, [3, 4, 6]] = 2048 + noise.normal(0, 5, (len(samples), 3))


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (stuck(3, 2048), "Electrode 3 is flat"),
        (stuck(16, 4095), "Electrode 16 sits at the converter's limit"),
        (humming, "Electrode 2 is drowned in mains hum"),
        (loose, "Each of electrodes 4, 5 and 7 is too weak"),
    ],
)
def test_a_bad_electrode_is_named_and_checked_again(spoil, finding):
    sequencer, takes = start()
    pupil = Pupil(spoil=spoil)
    question = pupil.run(sequencer)
    assert question.findings[0].startswith(finding)
    assert not takes
    pupil.spoil = lambda samples: None
    sequencer.answer("again")
    assert pupil.run(sequencer) is None
    assert sequencer.check.verdicts == ["good"] * 16


def test_a_missing_squeeze_is_not_blamed_on_sixteen_electrodes():
    (finding,) = Pupil(obeys=lambda cue: None).run(start()[0]).findings
    assert finding.startswith("No electrode saw the squeeze")


def test_there_is_no_going_on_with_only_dead_electrodes():
    sequencer, takes = start()
    pupil = Pupil(spoil=lambda samples: samples.fill(7))
    pupil.run(sequencer)
    sequencer.answer("go-on")
    assert pupil.run(sequencer).title == "Check the electrodes"
    assert not takes


def test_an_electrode_that_fails_later_spoils_no_repetition():
    sequencer, takes = start()
    pupil = Pupil()
    pupil.run(sequencer, until=lambda: len(takes) == 2 and sequencer.cue)
    pupil.spoil = stuck(5, 2048)
    assert pupil.run(sequencer).findings[0].startswith("Electrode 5 is flat")
    assert len(takes) == 2
    sequencer.answer("go-on")
    assert pupil.run(sequencer) is None
    assert [take.cue for take in takes] == CUES
    assert 5 not in sequencer.check.live_channels


@pytest.mark.parametrize("make", [SimulatedWearer, SimulatedWearer.envelope_board])
def test_a_repetition_in_which_nothing_happened_is_asked_for_again(make):
    wearer, asked = make(), []
    sequencer, takes = start(wearer.rate_hz)

    def obeys(cue):
        asked.append(cue)
        return None if asked.count("open") == 1 and cue == "open" else cue

    pupil = Pupil(wearer, obeys)
    pupil.run(sequencer, until=lambda: sequencer.prompt().is_repeat)
    assert sequencer.prompt().note == "Nothing happened. Once more: open, firmly."
    pupil.run(sequencer)
    assert asked == [SQUEEZE, "fist", "open", "open", "fist", "open"]
    assert [(take.cue, take.joins) for take in takes[:2]] == [("fist", False), ("open", False)]


def test_a_gesture_that_never_shows_ends_in_a_question_and_can_be_forced():
    sequencer, takes = start()
    asked = []
    pupil = Pupil(obeys=lambda cue: asked.append(cue) or (None if cue == "open" else cue))
    assert "No electrode saw open" in pupil.run(sequencer).findings[0]
    assert asked.count("open") == MAX_TRIES
    sequencer.answer("go-on")
    assert pupil.run(sequencer) is None
    assert [take.cue for take in takes] == CUES


def test_a_pause_drops_only_the_unfinished_repetition():
    sequencer, takes = start()
    pupil = Pupil()
    pupil.run(sequencer, until=lambda: sequencer.cue == "open")
    sequencer.pause("The cable is out.")
    prompt = sequencer.prompt()
    assert (prompt.phase, prompt.hint, sequencer.cue) == ("paused", "The cable is out.", None)
    pupil.run(sequencer)
    assert [take.cue for take in takes] == CUES
    assert not takes[1].joins
