import operator

import numpy as np
import pytest

from benchmarks import datasets
from segapp import SegappError
from segapp._measure.filters import filter_text, parse_filter
from segapp._measure.query import Query, answer
from segapp._measure.table import Column, Table


def test_filters_sort_and_sum_up_as_plain_python_does():
    random = np.random.default_rng(0)
    names = random.choice(["salt and pepper", "Oak", "ash"], 300).tolist()
    sizes = np.where(random.random(300) < 0.1, np.nan, random.integers(0, 30, 300))
    table = Table.of([(Column("name", absent=""), names), (Column("size"), sizes)])
    signs = {">": operator.gt, "<=": operator.le, "!=": operator.ne, "=": operator.eq}
    for sign, holds in signs.items():
        conditions = parse_filter(f"name != salt and pepper AND Size{sign}12")
        assert parse_filter(filter_text(conditions)) == conditions
        query = Query(conditions, sorted_by="name", plotted="size", summary_by=("name",))
        found = answer(table, query)
        rows = [
            row
            for row, (name, size) in enumerate(zip(names, sizes, strict=True))
            if name != "salt and pepper" and not np.isnan(size) and holds(size, 12)
        ]
        assert found.rows.tolist() == sorted(rows, key=lambda row: names[row].lower())
        assert found.bars.counts.sum() == len(rows)
        for place, name in enumerate(found.summary["name"]):
            own = [sizes[row] for row in rows if names[row] == name]
            keys = ("count", "size_mean", "size_sd", "size_median")
            assert [found.summary[key][place] for key in keys] == pytest.approx(
                [len(own), np.mean(own), np.std(own, ddof=1), np.median(own)]
            )


@pytest.mark.skipif(not (datasets.DATA / "folders/nuts").is_dir(), reason="no benchmark data")
def test_swapped_classes_come_first():
    from benchmarks.table import nuts_table, swapped_ranks

    table = nuts_table()
    ranks = np.array([swapped_ranks(table, seed) for seed in range(1000, 1020)])
    assert (ranks < ranks.shape[1]).mean() >= 0.98


def test_or_is_refused_and_not_read_as_part_of_a_name():
    with pytest.raises(SegappError, match="only by “and”"):
        parse_filter("name = oak or name = ash")
    assert parse_filter("name = oak or ash")[0].value == "oak or ash"
