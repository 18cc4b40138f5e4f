import jaxseg as js
from jaxseg._catalogue import built_in_models


def test_the_catalogue_holds_the_public_models_and_no_base():
    models = built_in_models()
    assert {"AR", "MeanShift", "SV", "VAR", "VMA"} <= set(models)
    assert not {"PairwiseModel", "Segment"} & set(models)
    assert all(getattr(js, name) is model for name, model in models.items())
