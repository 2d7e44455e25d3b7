"""The files that an analysis makes in its folder."""

INFERENCE = "inference.hdf"
CHECKPOINTS = f"{INFERENCE}.*"
POSTERIOR = "posterior.hdf"
SAMPLES = "posterior_samples.h5"
CHECK = "check.json"
SKYMAP = "skymap.fits"
CORNER = "corner.png"
REPORT = "report.html"
MODELS = "models.json"  # in a folder that mixes several
REFINED_TRIES, NARROWER_TRIES = "try-*", "narrower-*"
# In this order, a kill as they are moved leaves files from which the rest are made again.
DERIVED = (REPORT, CORNER, SKYMAP, SAMPLES, POSTERIOR, CHECK)
RESULTS = (*DERIVED, INFERENCE)
PRODUCTS = (*RESULTS, CHECKPOINTS, REFINED_TRIES)
