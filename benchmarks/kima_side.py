"""kima's half of `against_kima.py`. It runs in kima's own environment, in a scratch folder."""

import json
import math
import sys
import time
from pathlib import Path

import kima
from kima.distributions import LogUniform, ModifiedLogUniform, Uniform
from kima.pykima.classic import postprocess
from kima.pykima.utils import get_gaussian_prior_astrometric_baseline

BASELINE = {
    "ra_offset": "da_prior",
    "dec_offset": "dd_prior",
    "pmra": "mua_prior",
    "pmdec": "mud_prior",
    "parallax": "parallax_prior",
}

keplerians, harmonics, seed = map(int, sys.argv[1:])
data = kima.GAIAdata("transits.txt")
model = kima.GAIAmodel(fix=True, npmax=keplerians, data=data)
priors = dict(zip(BASELINE, get_gaussian_prior_astrometric_baseline(data), strict=True))
for name, prior in priors.items():
    setattr(model, BASELINE[name], prior)
# The rest are the paper's, stated in case kima's defaults move.
model.Jprior = ModifiedLogUniform(0.01, 10)
model.conditional.Pprior = LogUniform(10, 10000)
model.conditional.eprior = Uniform(0, 1)
model.conditional.aprior = ModifiedLogUniform(0.01, 10)
if harmonics:
    model.set_scan_dep_signal(harmonics)
    model.Ak_prior = [ModifiedLogUniform(0.05, 10)] * harmonics
    model.thetak_prior = [Uniform(0, 2 * math.pi / k) for k in (3, 5, 7)[:harmonics]]

start = time.process_time()
kima.run(
    model,
    steps=5000,
    num_threads=1,
    num_particles=4,
    new_level_interval=20000,
    save_interval=500,
    seed=seed,
)
cpu_s = time.process_time() - start  # kima's post-processing is left out, in its favour
outcome = postprocess(plot=False, verbose=False)
lines = Path("posterior_sample.txt").read_text().splitlines()
result = {
    "cpu_s": cpu_s,
    "ln_z": float(outcome[0]),
    "ess": sum(not line.startswith("#") for line in lines),
    "priors": {name: f"Gaussian({p.loc!r}, {p.scale!r})" for name, p in priors.items()},
}
Path("result.json").write_text(json.dumps(result))
