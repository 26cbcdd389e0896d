"""All that is public must keep working in later releases, so nothing becomes public by accident."""

import inspect
import pkgutil

import pytest

import segapp

PARAMETERS = {
    "segment": "image seeds background box pins constraints mode previous prior smoothness p form "
    "callback split channels",
    "read_image": "path page",
    "read_volume": "path axis page",
    "link": "masks spacing",
    "track": "frames mask prior",
    "segment_volume": "volume seeds background spacing box pins constraints mode previous prior "
    "smoothness p form callback split channels",
    "learn": "examples pretrained",
    "Area": "label min max",
    "Exclusion": "a b",
    "Span": "label box",
}
TYPES = ("Project", "Dataset", "Object", "Measurements", "Exported", "Model")


def test_the_public_names():
    assert set(segapp.__all__) == {*PARAMETERS, *TYPES, "SegappError", "lpbox", "mrf"}
    assert [name for name in dir(segapp.mrf) if not name.startswith("_")] == [
        "solve",
        "solve_volume",
    ]


def test_every_other_module_is_private():
    modules = [module.name for module in pkgutil.walk_packages(segapp.__path__, "segapp.")]
    assert [name for name in modules if "._" not in name] == ["segapp.lpbox", "segapp.mrf"]


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters_keep_their_names_and_order(name):
    assert " ".join(inspect.signature(getattr(segapp, name)).parameters) == PARAMETERS[name]
