"""A new test in one file: does any single frequency hold more power than the model allows?

The statistic is Fisher's g, on the ratios of the periodogram to the fitted spectrum. The base
classes supply the fit, the detrending, the bootstrap and the summary. See docs/development.md.
"""

from skspatial_spec import OLSDetrender, rejection_rate
from skspatial_spec._spec_tests.model_test import ModelProcedure, ModelTest
from skspatial_spec._spec_tests.procedure import Outcome
from skspatial_spec.datasets import load_wheat
from skspatial_spec.models import SAR


class PeakProcedure(ModelProcedure):
    no_asymptotics = "no large-sample law is implemented"

    def measure(self, fields, fit, detailed=False):
        return Outcome((fit.ratios.u * self.fitter.weights).max(axis=1))


class PeakTest(ModelTest):
    _title = "Test for a peak in the spectrum"

    def _procedure(self, case):
        return PeakProcedure(self, case)

    def _hypotheses(self):
        return f"the spectrum is that of {self._model_name()}.", "one frequency stands out."


if __name__ == "__main__":
    test = PeakTest(SAR(), detrender=OLSDetrender(2), n_bootstrap=99, random_state=0)
    print(test.fit(load_wheat().data).summary())
    study = rejection_rate(test, SAR(), (20, 20), [0.2], method="warp", n_replications=200)
    print(f"Size at the 5% level: {study.rate:.3f} (standard error {study.stderr:.3f})")
