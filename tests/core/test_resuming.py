from bayescan.runtime.resuming import run_resumably


class Memory(dict):
    def finished(self):
        return self

    def keep(self, key, answer):
        self[key] = type(answer).__name__ if isinstance(answer, Exception) else answer
        return self[key]


def test_only_what_the_store_lacks_is_made_and_run_and_a_failure_costs_no_other():
    store, made = Memory({2: "earlier", 9: "not asked for"}), []

    def item(key):
        made.append((key, sorted(store)))
        return key

    found = run_resumably(lambda n: 12 // n, [4, 2, 0, 3], store, label="Jobs", item=item)
    assert list(found.items()) == [(4, 3), (2, "earlier"), (0, "ZeroDivisionError"), (3, 4)]
    assert made == [(4, [2, 9]), (0, [2, 4, 9]), (3, [0, 2, 4, 9])]


def test_answers_from_other_processes_keep_their_keys():
    options = {"largest_batch": 3, "processes": 2}
    found = run_resumably(abs, range(-26, 0), Memory({-5: 5}), label="Jobs", **options)
    assert list(found.items()) == [(key, -key) for key in range(-26, 0)]


class Counting:
    """A job that counts the calls of this one copy of it."""

    calls = 0

    def __call__(self, _):
        self.calls += 1
        return self.calls


def test_a_worker_keeps_its_job_from_one_item_to_the_next():
    found = run_resumably(Counting(), range(6), Memory(), label="Jobs", processes=2)
    assert sorted(found.values())[2] > 1
