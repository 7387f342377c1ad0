"""Blocks, as a role of the container."""

import numpy as np
import pandas as pd
import pytest

import kronsep_core as ks
from kronsep_core.stats.normality.transformation import transform

X = np.arange(1.0, 13).reshape(6, 2)
BLOCKS = ("1", "1", "2", "2", "10", "10")
ROLES = {"within": "year", "between": "treatment", "value": "value"}


def trial(**changes):
    roles = {"between": {"treatment": list("ababab")}, "blocks": {"block": [1, 1, 2, 2, 10, 10]}}
    return ks.RepeatedMeasures.from_array(X, within=["year"], **(roles | changes))


def test_each_unit_has_the_label_of_its_block_wherever_the_data_are_copied():
    data = trial()
    assert data.blocks == {"block": BLOCKS}
    assert data.without(["2", "5"]).blocks == {"block": ("1", "2", "2", "10")}
    assert data.without(levels={"year": []}).blocks == data.blocks
    assert transform(data, "log").blocks == data.blocks
    table = data.to_long().sample(frac=1, random_state=0)
    again = ks.RepeatedMeasures.from_long(table, unit="unit", blocks=["block"], **ROLES)
    assert again.digest == data.digest


def test_a_plot_can_be_named_by_its_block_and_treatment():
    table = trial().to_long().drop(columns="unit")
    data = ks.RepeatedMeasures.from_long(table, unit="block,treatment", blocks="block", **ROLES)
    assert (data.unit_name, data.units[-1]) == ("block / treatment", "10 / b")
    assert data.blocks == {"block": BLOCKS}


def test_the_digest_follows_the_blocks_and_the_covariates():
    variants = [
        trial(),
        trial(blocks={}),
        trial(blocks={"block": [1, 2, 1, 2, 10, 10]}),
        trial(covariates={"age": [1, 2, 3, 4, 5, 6]}),
        trial(covariates={"age": [1, 2, 3, 4, 5, 7]}),
        trial(covariates={"height": [1, 2, 3, 4, 5, 7]}),
    ]
    assert len({data.digest for data in variants}) == len(variants)
    assert trial().digest == variants[0].digest


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"block": [1, 2]}, "one label for each of the 6 units"),
        ({"block": [1, 1, 2, 2, 3, None]}, "one label for each of the 6 units"),
        ({"treatment": BLOCKS}, "has another role"),
        (["block"], "as a dict"),
    ],
)
def test_faulty_blocks_are_named(blocks, message):
    with pytest.raises(ks.KronsepError, match=message):
        trial(blocks=blocks)


def test_a_unit_in_two_blocks_is_named():
    table = trial().to_long().assign(block=pd.Series(np.repeat(BLOCKS, 2)))
    table.loc[0, "block"] = "2"
    with pytest.raises(ks.KronsepError, match="unit “1” is in more than one block of “block”"):
        ks.RepeatedMeasures.from_long(table, unit="unit", blocks="block", **ROLES)
