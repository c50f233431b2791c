"""A field trial: test a model, see what it lacks, mend it, and report the trend."""

from matplotlib import pyplot
from sklearn.pipeline import make_pipeline

from skspatial_spec import OLSDetrender, PortmanteauTest
from skspatial_spec.datasets import load_wheat
from skspatial_spec.models import SAR, SeparableAR, WhiteNoise
from skspatial_spec.plotting import FieldDisplay, ResidualCorrelationDisplay

field = load_wheat().data
models = {"SAR by axis": SAR(isotropic=False), "AR1 x AR1 + noise": SeparableAR() + WhiteNoise()}
figure, panels = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
for panel, (name, model) in zip(panels, models.items(), strict=True):
    test = PortmanteauTest(model, detrender=OLSDetrender(2), random_state=0)
    check = make_pipeline(OLSDetrender(2), test).fit(field)
    print(test.summary(), end="\n\n")
    ResidualCorrelationDisplay.from_estimator(check, ax=panel)
    panel.set_title(f"{name}: p = {test.pvalue_:.3f}")

# These standard errors allow for the dependence of the model that survived.
print(check[0].summary(test))
FieldDisplay.from_estimator(check, field)
pyplot.show()
