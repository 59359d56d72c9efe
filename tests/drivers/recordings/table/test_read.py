import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.table import rows
from tests.support.recording_files import noise, table

CLOCK = "12:00:{t:06.3f}"
BITALINO = {
    "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2", "A3"],
    "sensor": ["EMGBITREV", "ECGBIT", "EMGBITREV"],
    "sampling rate": 200,
}
HUB = {"column": ["nSeq", "DI", "CH1"], "sensor": ["EMG"], "sampling rate": 200}
OPENBCI = "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 200.0 Hz"
DISCOVER = """Application:, Trigno Discover (2.1)
Date/Time:, 2026/01/02 15:50:51
Collection Length (seconds):, 2
Avanti Sensor 1 (11), , , , Avanti Sensor 2 (22)
sensor mode: 65, , , , sensor mode: 40
EMG 1 Time Series (s), EMG 1 (mV), ACC X Time Series (s), ACC X (G), EMG 1 Time Series (s), EMG 1 (mV)
, 200 Hz, , 100 Hz, , 200 Hz
, 0.005 s, , 0.01 s, , 0.005 s, , Type, Name"""  # noqa: E501

TIMED = {
    "plain": ("time,emg1,emg2", "{t},{a},{b}"),
    "no header": ("", "{t},{a},{b}"),
    "milliseconds, no header": ("", "{ms} {a} {b}"),
    "microseconds": ("micros;left;right", "{ms}000;{a};{b}"),
    "epoch last": ("", "{a},{b},{epoch}"),
    "foreign names": ("Время,Левая,Правая", "{t},{a},{b}"),
    "units below": ("Time\tA\tB\n(ms)\t(mV)\t(mV)", "{ms}\t{a}\t{b}"),
    "fixed width": ("  Time (s)   EMG 1   EMG 2", "{t:10.3f}{a:8}{b:8}"),
    "title": ("Session 3, left arm\n\n2024\nTime,A,B", "{t},{a},{b}"),
    "commented header": ("# time a b", "{t} {a} {b}"),
    "quoted": ('"t","a","b"', '"{t}","{a}","{b}"'),
    "pandas": (",Timestamp,0,1", "{n},2024-01-02 " + CLOCK + ",{a},{b}"),
    "iso": ("timestamp,a,b", "2024-01-02T" + CLOCK + "Z,{a},{b}"),
    "month by name": ("time;a;b", "2 January 2024 " + CLOCK + ";{a};{b}"),
    "date apart": ("Date;Time;A;B", "02.01.2024;" + CLOCK + ";{a};{b}"),
    "serial monitor": (CLOCK.format(t=0) + " -> Ready", CLOCK + " -> {a},{b}"),
    "serial monitor with names": ("", CLOCK + " -> Sensor 1: {a} mV\tSensor 2: {b} mV"),
    "time last": ("", "{a} {b} {t}"),
    "micros that wrap": ("", "{a},{us},{b}"),
    "stamps in brackets": ("", "[2024-01-02 " + CLOCK + "] {a},{b}"),
    "Tera Term": ("", "[Tue Jan 02 " + CLOCK + " 2024] {a}\t{b}"),
    "PlatformIO": ("--- Terminal on COM3 | 9600 8-N-1", CLOCK + " > {a} {b}"),
    "a sentence after a stamp": (CLOCK.format(t=0) + " -> Time set", CLOCK + " -> {a},{b}"),
    "a bare stamp": ("", CLOCK + " {a},{b}"),
    "names after a stamp": (CLOCK.format(t=0) + " -> emg1,emg2,accX", CLOCK + " -> {a},{b},{a}"),
    "a stamp on each line": ("", CLOCK + " -> left: {a}\n" + CLOCK + " -> right: {b}"),
    "axes": ("time,left,right,X-axis,Y-axis,AcZ,gx (dps)", "{t},{a},{b},{a},{b},{a},{b}"),
    "rates in names": ("A (mV) (200 Hz),B 0.2kHz,C (100 Hz)", "{a},{b},{a}"),
    "json lines": ("", '{{"t": {t}, "a0": {a}, "a1": {b}}}'),
    "list in a cell": ("timestamp,emg", '{epoch},"[{a}, {b}]"'),
    "motion": ("time,emg1,emg2,ax,AccelY,gyro_z,battery", "{t},{a},{b},{b},{a},{b},97"),
    "more beside EMG": (
        "participant,Time_us,EMG1,EMG2,wrist1,isFailure",
        "P1,{ms}000,{a},{b},{a},0",
    ),
    "names that mislead": ("time,Muscle activity,sample", "{t},{a},{b}"),
    "stated rate": ("Baud rate: 9600\nSampling rate: 0.2 kHz\nA,B", "{a},{b}"),
    "BITalino": (
        f"# OpenSignals Text File Format\n# {json.dumps({'mac': BITALINO})}\n# EndOfHeader",
        "{n16}\t0\t0\t0\t0\t{a}\t{a}\t{b}\t",
    ),
    "two hubs": (
        f"# OpenSignals Text File Format\n# {json.dumps({'a': HUB, 'b': HUB})}\n# EndOfHeader",
        "{n}\t0\t{a}\t{n}\t0\t{b}\t",
    ),
    "OpenBCI 4": (OPENBCI, "{n16}, {a}.00, {b}.00, 0.{a}, 0.{b}, 0.{a}, " + CLOCK),
    "OpenBCI in Europe": (OPENBCI, "{n16}, {a},00, {b},00, 0,{a}, 0,{b}, 0,{a}"),
    "Trigno Discover": (DISCOVER, "{t}, {a}, , , {t}, {b}, , , "),
}
UNTIMED = {
    "bare": ("", "{a},{b}"),
    "spaces": ("", "{a} {b} "),
    "plotter": ("Starting up", "EMG:{a},ENV:{b}"),
    "equals": ("", "A0 = {a} | A1 = {b}"),
    "bytes": ("", "b'{a},{b}\\r\\n'"),
    "tuples": ("", "({a}, {b})"),
    "a line each": ("", ">left:{a}\n>right:{b}"),
    "counter last": ("", "{a},{b},{n16}"),
    "filters in names": ("EMG notch 50 Hz,EMG 20-450 Hz", "{a},{b}"),
    "counter": ("", "{n16},{a},{b}"),
    "numbers as names": (",0,1", "{n},{a},{b}"),
    "Chords": ("Counter,Channel1,Channel2", "{n16},{a}.0,{b}.0"),
}


@pytest.mark.parametrize("shape", [*TIMED, *UNTIMED])
def test_each_shape_gives_the_same_samples(inspect, shape):
    found = inspect(table(*(TIMED | UNTIMED)[shape]))
    assert_array_equal(found.recording.samples, noise())
    assert found.rate_hz == (pytest.approx(200) if shape in TIMED else None)
    assert [one.option for one in found.questions] == ([] if shape in TIMED else ["--rate"])


CLEAN = table("Time (s),Flexor (µV),Extensor (µV),Gesture", "{t},{a}.25,{b}.5,{name}")
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "a stray byte": CLEAN.encode().replace(b"Time", b"\xffTime"),
    "a label in capitals once": CLEAN.replace("fist", "FIST").replace("FIST", "fist", 9),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "title": "My arm, day 2,,,\n" + CLEAN,
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "capitals": CLEAN.replace("Time (s)", "TIME (S)").replace("Gesture", "GESTURE"),
    "no last line end": CLEAN.rstrip(),
    "zeros after a crash": CLEAN + "\0" * 500,
}


@pytest.mark.parametrize("way", SAVED)
def test_the_way_of_saving_changes_nothing(inspect, way):
    recording = inspect(SAVED[way]).recording
    assert_array_equal(recording.samples, noise() + [0.25, 0.5])  # noqa: RUF005
    assert recording.labels == (("fist", 0.5, 0.5), ("open", 1.5, 0.5))
    assert (recording.rate_hz, recording.unit, recording.warnings) == (200, "µV", ())


@pytest.mark.parametrize(
    ("row", "values"),
    [
        ("0,0{n16}", [0.0]),
        ("({a}.5),{b}-", [-640.5, -554]),
        ("{a},5;1.{b},25", [640.5, 1554.25]),
        ('{a}.5,"1,{b}.25"', [640.5, 1554.25]),
        ("−{a}\t1\u00a0{b},5", [-640, 1554.5]),
    ],
)
def test_spellings_of_numbers(inspect, row, values):
    assert inspect(table("", row)).recording.samples[0].tolist() == values


def test_a_comma_that_might_part_thousands_is_reported(inspect):
    recording = inspect(table("", "32,{a}\t32,{b}")).recording
    assert recording.samples[0].tolist() == [32.640, 32.554]
    assert "decimal one" in recording.warnings[0]


def test_a_spoilt_first_row_and_a_total_are_reported(inspect):
    text = table("time,a,b", CLOCK + ",{a},{b}").replace(",640,", ",about 640,", 1)
    recording = inspect(text + "Total,9,9\n").recording
    assert_array_equal(recording.samples, noise()[1:])
    assert "left out: 2" in recording.warnings[0]


@pytest.mark.parametrize("block_values", [200, 50_000])
def test_blocks_join_up(inspect, monkeypatch, block_values):
    monkeypatch.setattr(rows, "BLOCK_VALUES", block_values)
    samples = noise(3000)
    found = inspect(
        table("n,time,a,b,label", "{n},{t},{a},{b},{name}", samples).replace(
            "\n777,", "\nhello\n777,"
        )
    )
    assert_array_equal(found.recording.samples, samples)
    assert len(found.recording.labels) == 10


def test_a_last_column_that_may_be_labels_is_asked_about(inspect):
    text = table("", "{t},{a},{b},{label}")
    likeliest = inspect(text)
    assert [one.option for one in likeliest.questions] == ["--label-column", "--rest"]
    assert likeliest.recording.samples.shape == (400, 2)

    as_labels = inspect(text, label_column="last", rest=("0",), rename={"2": "open"})
    assert as_labels.recording.labels == (("1", 0.5, 0.5), ("open", 1.5, 0.5))
    as_channel = inspect(text, label_column="none")
    assert as_channel.recording.samples.shape == (400, 3)
    assert as_labels.questions == as_channel.questions == ()


def test_a_flat_channel_named_like_the_others_is_a_channel(inspect):
    found = inspect(table("time,ch1,ch2,ch3", "{t},{a},{b},0"))
    assert (found.recording.samples.shape, found.questions) == ((400, 3), ())


def test_words_in_an_unnamed_column_are_labels(inspect):
    labels = inspect(table("", "{t},{a},{b},{name}")).recording.labels
    assert [label.name for label in labels] == ["fist", "open"]


@pytest.mark.parametrize("rest", ["rest", "Rest.", "ｒｅｓｔ", "none"])
@pytest.mark.parametrize("header", ["a,b,label", ""])
def test_labels_may_mix_words_and_numbers(inspect, rest, header):
    text = table(header, "{a},{b},{label}", noise(600)).replace(",0\n", f",{rest}\n")
    found = inspect(text.replace(",1\n", ",1.0\n", 7), rate_hz=100, label_column="last")
    assert_array_equal(found.recording.samples, noise(600))
    assert (found.recording.labels, found.questions) == (
        (("1", 1, 1), ("2", 3, 1), ("3", 5, 1)),
        (),
    )


def test_a_word_that_first_comes_late_is_a_label_too(inspect):
    text = table("a,b,label", "{a},{b},1", noise(2500)) + table("", "{a},{b},rest")
    assert inspect(text, rate_hz=100).recording.labels == (("1", 0, 25),)


@pytest.mark.parametrize(
    ("row", "labels"),
    [
        ("{a},{b},key-grip", ["key-grip"]),
        ("{a},{b},mV", []),
        ("DATA,{a},{b}", []),
        ("v={a} v={b} units", []),
    ],
)
def test_one_word_in_every_row_is_a_label_only_in_a_last_column(inspect, row, labels):
    assert [label.name for label in inspect(table("", row)).recording.labels] == labels


@pytest.mark.parametrize("banner", ["Starting EMG...", "entry 0x4008", "== PuTTY log 10:00:00 =="])
def test_neither_a_banner_nor_half_a_line_after_it_is_read(inspect, banner):
    found = inspect(table(f"{banner}\n12,554", "{a},{b}"))
    assert_array_equal(found.recording.samples, noise())
    assert found.recording.channel_names == ("column 1", "column 2")


def test_columns_are_chosen_by_name_number_and_range(inspect):
    text = table("n,left,right,acc", "{ms},{a},{b},{a}")
    for columns in (("LEFT", "3"), ("2-3",)):
        found = inspect(text, columns=columns, time_column="1")
        assert_array_equal(found.recording.samples, noise())
        assert found.rate_hz == 200
    with pytest.raises(DriverError, match=r"--columns names 'middle'.*'left'"):
        inspect(text, columns=("middle",))


def test_signals_of_a_lower_rate_are_left_out(inspect):
    found = inspect(table("X[s],EMG 1,X[s],EMG 2", "{t},{a},{n},{b}"))
    assert found.recording.channel_names == ("EMG 1",)
    assert ("EMG 2", "another rate") in found.left_out


def test_junk_lines_are_counted(inspect):
    lines = table("a,b", "{a},{b}").splitlines()
    lines[50:50] = ["Calibrating", "a,b", "512,498512,499", "17"]
    recording = inspect("\n".join(lines)).recording
    assert_array_equal(recording.samples, noise())
    assert "left out: 4, the first being 'Calibrating'" in recording.warnings[0]


@pytest.mark.parametrize("n_lost", [2, 4, 6])
def test_a_cut_row_is_dropped_with_a_warning(inspect, n_lost):
    recording = inspect(table("a,b", "{a},{b}")[:-n_lost]).recording
    assert_array_equal(recording.samples, noise()[:-1])
    assert "cut short" in recording.warnings[0]


def test_empty_cells_hold_the_value_before(inspect):
    lines = table("t,a,b", "{t},{a},{b}").splitlines()
    lines[11] = "0.05,,NaN"
    recording = inspect("\n".join(lines)).recording
    assert_array_equal(recording.samples, noise()[np.r_[:10, 9, 11:400]])
    assert "bridged" in recording.warnings[0]


def test_time_of_day_goes_on_past_midnight(inspect):
    stamps = [f"23:59:59.{n:02}" for n in range(100)] + [f"00:00:00.{n:02}" for n in range(100)]
    found = inspect("".join(f"{at},{a}\n" for at, a in zip(stamps, noise()[:, 0], strict=False)))
    assert (found.rate_hz, found.recording.gaps) == (100, ())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Dear reader,\nthis is a letter.\n", "no rows of numbers"),
        ("time,emg\n", "no rows of numbers"),
        (table("time,accX,accY", "{t},{a},{b}"), "no column looks like EMG.*--columns"),
        ("1," * 300_000, "a line is longer than the limit"),
        (("1," * 2000 + "\n") * 5, "2,000 channels, and the limit is 1,024"),
    ],
    ids=range(5),
)
def test_what_is_no_recording_is_refused(inspect, text, complaint):
    with pytest.raises(DriverError, match=complaint):
        inspect(text)
