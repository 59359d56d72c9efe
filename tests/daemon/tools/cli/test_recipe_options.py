import pytest

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.cli.recipe_options import parse_options
from emgd.drivers.errors import DriverError
from emgd.models.classifiers.catalog import Knn, Svm
from emgd.models.errors import ModelError
from emgd.models.recipes.catalog import RECIPES, make_recipe
from emgd.models.recipes.published.segmenters import Windows


def parsed(recipe="thumb", *settings, channels=None, signal=None, mains=None):
    return parse_options(recipe, list(settings), channels, signal, mains)


@pytest.mark.parametrize("name", RECIPES)
def test_a_name_alone_gives_the_defaults(name):
    assert parsed(name.upper()) == (make_recipe(name), None, None, None)


def test_a_classifier_comes_with_the_constants_of_the_recipes_paper():
    assert parsed("transient", "classifier=svm").recipe.classifier == Svm(gamma=0.125)
    assert parsed("envelope", "classifier.c=10").recipe.classifier == Svm("linear", 10)
    assert parsed("envelope", "classifier=KNN", "classifier.k=7").recipe.classifier == Knn(7)


def test_options_override_a_file_in_any_encoding_and_letter_case(tmp_path):
    path = tmp_path / "mine.toml"
    text = """
        Name = "Transient"
        Features = ["RMS", "wl"]
        [Segmenter]
        Window-S = 0.2
        part = "standard"
    """
    path.write_text(text, encoding="utf-16")
    recipe = parsed(str(path), "segmenter.part=stationary", "components=3").recipe
    assert recipe.segmenter == Windows("stationary", window_s=0.2)
    assert (recipe.features, recipe.components) == (("rms", "wl"), 3)


def test_a_file_must_name_its_recipe(tmp_path):
    (tmp_path / "mine.toml").write_text("components = 3")
    with pytest.raises(UsageError, match="does not name the recipe"):
        parsed(str(tmp_path / "mine.toml"))


def test_the_signal_options():
    assert parsed(channels="5-7, 1,6", signal="Raw", mains=0)[1:] == ((1, 5, 6, 7), "raw", 0)


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        (["thump"], {}, "Choose from: default, envelope, thumb, transient"),
        (["absent.toml"], {}, "absent.toml"),
        (["thumb", "componnets=2"], {}, "Did you mean 'components'"),
        (["thumb", "classifier=gnn"], {}, "Did you mean 'grnn'"),
        (["thumb", "classifier.k=3"], {}, "classifier.k"),
        (["thumb", "classifier.c=0"], {}, "classifier.c must be"),
        (["thumb", "segmenter.window_s=inf"], {}, "segmenter.window_s must be"),
        (["thumb", "features=rms,rmss"], {}, "Did you mean 'rms'"),
        (["thumb", "features=rms,rms"], {}, "Name each once"),
        (["thumb", "components"], {}, "KEY=VALUE"),
        (["default", "classifier=svm"], {}, "Add --recipe"),
        ([], {"channels": "0,1"}, "counted from 1"),
        ([], {"channels": ""}, "--channels"),
        ([], {"channels": "1-999999999"}, "--channels"),
        ([], {"signal": "rectified"}, "raw or envelope"),
        ([], {"mains": 55}, "50 or 60"),
    ],
)
def test_bad_input_names_its_cause(words, options, message):
    with pytest.raises((UsageError, DriverError, ModelError), match=message):
        parsed(*words, **options)
