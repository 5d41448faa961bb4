import numpy as np

from lovomodel._evaluation.cache import OutputCache


def test_outputs_past_the_memory_limit_come_back_from_disk():
    cache = OutputCache(1, memory_limit=1000)
    outputs = np.random.default_rng(0).normal(size=(5, 40, 2))
    for index, output in enumerate(outputs):
        cache.put(0, bytes([index]), output.copy())
    for index in (4, 0, 2):
        assert np.array_equal(cache.get(0, bytes([index])), outputs[index])
    assert cache._file is not None
    assert cache.get(0, b"other") is None
    cache.close()
