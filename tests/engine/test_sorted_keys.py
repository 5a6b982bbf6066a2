from random import Random

from sortedcontainers import SortedList

from fairfill.engine.sorted_keys import RUN_LENGTH, SortedKeys


def test_it_agrees_with_a_sorted_list_as_it_grows_and_empties():
    rng, keys, expected = Random(1), SortedKeys(), SortedList()
    for size, taken_from in [(9 * RUN_LENGTH, 0), (RUN_LENGTH, 0.5), (7 * RUN_LENGTH, 0), (0, -1)]:
        while len(expected) != size:
            if rng.random() < (0.8 if len(expected) < size else 0.2) or not expected:
                expected.add(key := rng.getrandbits(140) - 2**139)
                keys.add(key)
            elif rng.random() < 0.2:
                assert keys.first() == keys.pop_first() == expected.pop(0)
            else:
                keys.remove(expected.pop(-1 if taken_from < 0 else int(len(expected) * taken_from)))
        assert list(keys) == list(expected)
