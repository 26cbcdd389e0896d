from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from skimage import data

import segapp
from segapp._base.assets import asset_path
from segapp._learning import learner
from segapp._learning.documents import example_of, teaches
from segapp._learning.model import digest_of, proposals_for
from segapp._model.proposals import propose
from segapp._model.regions import numbered_objects
from segapp._model.state import Rejection, State
from tests.learning.scenes import COLOURS, matches, scene


@pytest.fixture(scope="module")
def model():
    return segapp.learn([scene(0), scene(1)])


def test_objects_are_found_parted_and_named_at_any_depth_and_exposure(model):
    image, labels, instances = scene(2)
    for pixels in (image, image.astype(np.uint16) * 100, image / 255):
        found = model.propose(pixels)
        assert matches(found, labels, instances)
        assert found.scores.shape == (6,) and found.scores.min() > 0.8 and found.doubt < 0.2


def test_an_object_of_two_looks_has_one_class(model):
    image, labels, instances = scene(2)
    rows, columns = np.nonzero(instances == 5)
    part = columns > np.quantile(columns, 0.8)
    image[rows[part], columns[part]] = COLOURS[703 - labels[rows[0], columns[0]]]
    found = model.propose(image)
    assert len(numbered_objects(found.instances, found.labels)) == found.instances.max()


def test_an_empty_image_gives_nothing_and_is_doubted(model):
    noise = np.random.default_rng(0).normal(COLOURS[0], 6, (90, 90, 3)).astype(np.uint8)
    for image in (noise, noise[:1, :1]):
        found = model.propose(image)
        assert not found.labels.any() and not len(found.scores) and found.doubt > 0.9


def test_regions_with_unknown_pixels_and_no_background():
    def landscape(horizon):
        labels = np.where(np.arange(80)[:, None] < horizon, 2, 5).repeat(90, axis=1)
        image = np.where(labels == 2, data.moon()[:80, :90], data.gravel()[:80, horizon:][:, :90])
        return image, labels

    image, labels = landscape(30)
    labels[:, 60:] = -1
    image[:, 70:] = image[::-1, 70:]  # Were the unknown part to teach, it would mislead.
    model = segapp.learn([(image, labels)])
    image, truth = landscape(50)
    assert (model.propose(image).labels == truth).mean() > 0.95 and model.ids == (2, 5)


def state_with(labels, instances, numbers):
    state = State.blank(labels.shape)
    objects = [obj for obj in numbered_objects(instances, labels) if obj.number in numbers]
    return replace(state, objects=state.objects.changed(objects))


def test_two_confirmed_objects_find_the_rest_of_their_image():
    image, labels, instances = scene(3, classes=[3])
    state = state_with(labels, instances, {3, 4})
    assert teaches(state, False) and not teaches(State.blank(labels.shape), False)
    model = learner.learned([example_of(image, state, done=False)])
    after = propose(state, "model", proposals_for(model, image, state).objects)
    assert [obj.is_proposed for obj in after.objects] == [True] * 4 + [False] * 2
    assert (example_of(image, after, False).labels > 0).sum() == np.isin(instances, [3, 4]).sum()


def test_a_deleted_proposal_teaches_against_its_like():
    image, labels, instances = scene(4, classes=[3])
    image[instances > 4] = image[instances > 4] * [1, 1.6, 1]  # Much like the others.
    state = state_with(labels, instances, {3, 4})
    proposed = proposals_for(learner.learned([example_of(image, state, False)]), image).objects
    assert len(proposed) == 6
    wrong = next(obj for obj in proposed if (instances[obj.box.slices] == 5).any())
    state = replace(state, rejected=(Rejection(3, wrong.mask),))
    found = learner.learned([example_of(image, state, False)]).propose(image)
    assert matches(found, labels, instances * (instances < 5))


def test_of_many_examples_the_last_teach_and_no_class_is_lost(monkeypatch):
    monkeypatch.setattr(learner, "MOST_EXAMPLES", 2)
    rare, *common = scene(0), *(scene(seed, classes=[3]) for seed in range(3))
    assert digest_of(segapp.learn(iter([rare, *common]))) == digest_of(
        segapp.learn([rare, common[2]])
    )


def test_a_saved_model_proposes_the_same_and_a_damaged_one_is_refused(model, tmp_path):
    model.save(path := tmp_path / "discs.model")
    again, image = segapp.Model.load(path), scene(2)[0]
    assert np.array_equal(again.propose(image).instances, model.propose(image).instances)
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    changes = [
        ({"hidden": arrays["hidden"][1:]}, "damaged"),
        ({"step": np.nan}, "damaged"),
        ({"ids": np.array([{}], object)}, "damaged"),
        ({"segapp_model": 99}, "version 99"),
    ]
    for change, words in changes:
        np.savez(tmp_path / "other.npz", **arrays | change)
        with pytest.raises(segapp.SegappError, match=words):
            segapp.Model.load(tmp_path / "other.npz")
    path.write_bytes(path.read_bytes()[:2000])
    for bad, words in ((path, "damaged"), (tmp_path / "absent", "cannot be read")):
        with pytest.raises(segapp.SegappError, match=words):
            segapp.Model.load(bad)


IMAGE, LABELS, INSTANCES = scene(0)


@pytest.mark.parametrize(
    ("examples", "words"),
    [
        ([], "Nothing is labelled"),
        (None, "not a list"),
        ((IMAGE, LABELS), "Example 1 is not"),
        ([(IMAGE, 0 * LABELS)], "Nothing is labelled"),
        ([(IMAGE, 0 * LABELS + 1)], "no background"),
        ([(IMAGE, LABELS), (IMAGE, LABELS.T)], "example 2 have the shape"),
        ([(IMAGE, LABELS / 2)], "whole numbers"),
        ([(IMAGE * np.nan, LABELS)], "NaN"),
        ([(IMAGE, np.arange(LABELS.size).reshape(LABELS.shape))], "at most 254"),
        ([(IMAGE, LABELS), (IMAGE[..., :2], LABELS)], "2 channel"),
    ],
)
def test_bad_examples_are_refused_in_a_sentence(examples, words):
    with pytest.raises(segapp.SegappError, match=words):
        segapp.learn(examples)


def test_pretrained_features_find_the_other_coins_and_need_no_second_encoding(
    monkeypatch, tmp_path
):
    monkeypatch.setenv("SEGAPP_CACHE", str(tmp_path))
    monkeypatch.setenv("SEGAPP_CACHE_MB", "100")
    coins = data.coins()
    rows, columns = np.indices(coins.shape)
    instances = np.zeros(coins.shape, int)
    for number, (y, x, radius) in enumerate([(51, 215, 22), (125, 44, 20), (263, 245, 23)], 1):
        instances[np.hypot(rows - y, columns - x) < radius] = number
    examples = [(coins, np.where(instances, 1, -1), instances)]
    model = segapp.learn(examples, pretrained=True)
    assert model.propose(coins).instances.max() == 24
    monkeypatch.setattr("segapp._networks.dino.Dino.features", pytest.fail)
    assert digest_of(segapp.learn(examples, pretrained=True)) == digest_of(model)


def test_an_object_that_the_object_model_sees_as_several_is_proposed_whole():
    image, strokes = (
        np.array(Image.open(asset_path(name))) for name in ("sample.png", "sample-strokes.png")
    )
    cup_and_saucer = segapp.segment(image, strokes, background=255).labels
    model = segapp.learn([(image, cup_and_saucer, cup_and_saucer)], pretrained=True)
    found, true = model.propose(image[:, ::-1]).instances == 1, cup_and_saucer[:, ::-1] == 1
    assert (found & true).sum() / (found | true).sum() > 0.95
