import pytest

from hdmc.storage.overlap import ahead


def test_items_keep_their_order_and_an_error_comes_in_its_place():
    def items():
        yield from (0, None, 2)
        raise ValueError("fourth")

    seen = []
    with pytest.raises(ValueError, match="fourth"):
        for item in ahead(items()):
            seen.append(item)
    assert seen == [0, None, 2]
