import numpy as np
import pytest
from linearmodels.iv import IVGMM

from replication.studies import thornton
from replication.studies.centred_j import centred_hansen_pvalue
from replication.studies.columns import columns
from replication.studies.study import Results
from tests.support import close, made_up

FORMULA = "y ~ x + [d + d2 ~ z1 + z2 + z3 + I(z1**2) + I(z1 + z2)]"


def fitted(formula, data, cluster):
    results = Results()
    results.fit(("", "", ""), formula, data, cluster)
    return results.specifications[0]


def by_linearmodels(specification):
    clusters = specification.data[specification.cluster].factorize()[0]
    built = columns(specification.formula, specification.data)
    return IVGMM(*built, weight_type="clustered", clusters=clusters, center=True).fit().j_stat.pval


def test_centred_hansen_agrees_with_linearmodels_on_unequal_clusters():
    specification = fitted(FORMULA, made_up().assign(g=lambda f: f.g.clip(upper=30)), "g")
    close(centred_hansen_pvalue(specification), by_linearmodels(specification))


@pytest.mark.parametrize("outcome", thornton.OUTCOMES.values())
def test_centred_hansen_agrees_with_linearmodels_in_table_3(real_store, outcome):
    formula = f"{outcome} ~ {thornton.COVARIATES} + {thornton.BRACKET}"
    specification = fitted(formula, thornton.load(real_store).samples["people"], "villnum")
    close(centred_hansen_pvalue(specification), by_linearmodels(specification))


@pytest.mark.parametrize("clusters", [4, 6])
def test_centred_hansen_needs_more_clusters_than_moments(clusters):
    data = made_up().assign(g=lambda f: f.g % clusters)
    assert np.isnan(centred_hansen_pvalue(fitted(FORMULA, data, "g")))
