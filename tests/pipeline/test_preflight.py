"""Options that one of PyCBC's samplers would pass over in silence get a warning."""

import warnings

import pytest
from pycbc.inference import sampler
from simulate import BBH, config_of

from pycbc_relbin import RelbinWarning
from pycbc_relbin.pipeline import configs
from pycbc_relbin.pipeline.preflight import SAMPLER_OPTIONS, check_runnable

CHAINS = {"nwalkers": 4, "niterations": 2}
LEAST = {"dynesty": {"nlive": 5}, "emcee": CHAINS, "emcee_pt": CHAINS | {"ntemps": 2}}


@pytest.mark.parametrize("name", SAMPLER_OPTIONS)
def test_the_known_options_are_those_that_pycbc_asks_for(name, tmp_path):
    cp, asked = config_of({"sampler": {"name": name, **LEAST[name]}}), set()

    def spying(method):
        def spy(section, option, *args, **kwargs):
            asked.add((section, option))
            return method(section, option, *args, **kwargs)

        return spy

    cp.get, cp.has_option = spying(cp.get), spying(cp.has_option)
    model = BBH.sampling("mchirp").quick()
    sampler.load_from_config(cp, model, output_file=str(tmp_path / "out.hdf"))
    expected = {"name", *SAMPLER_OPTIONS[name].split()}
    assert {option for section, option in asked if section == "sampler"} == expected


def test_a_misspelt_option_gets_a_warning():
    with pytest.warns(RelbinWarning, match="walk has no effect on dynesty. Did you mean walks"):
        check_runnable(configs.load(["bbh", "dynesty"], ["sampler:walk:50"]))


@pytest.mark.parametrize("name", ["relbin", "dynesty", "emcee_pt"])
def test_the_bundled_samplers_get_none(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RelbinWarning)
        check_runnable(configs.load(["bbh", name]))
    assert [each for each in caught if each.category is RelbinWarning] == []
