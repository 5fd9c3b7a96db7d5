"""kima's half of `against_kima.py`. It runs in kima's own environment, in a folder of inputs."""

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

keplerians, harmonics, steps, seed = map(int, sys.argv[1:])
data = kima.GAIAdata("transits.txt")
rv_files = sorted(map(str, Path().glob("velocities*.txt")))  # one for each instrument
if rv_files:
    velocities = kima.RVData(rv_files if len(rv_files) > 1 else rv_files[0])
    model = kima.RVGAIAmodel(fix=True, npmax=keplerians, GAIAdata=data, RVData=velocities)
else:
    model = kima.GAIAmodel(fix=True, npmax=keplerians, data=data)

priors = {}  # those that come from the data, as text for kimapipe
baseline = get_gaussian_prior_astrometric_baseline(data)
for (name, attribute), prior in zip(BASELINE.items(), baseline, strict=True):
    setattr(model, attribute, prior)
    priors[name] = f"Gaussian({prior.loc!r}, {prior.scale!r})"
if rv_files:  # kima's defaults, stated in case they move
    low, high, widest = min(velocities.y), max(velocities.y), velocities.get_max_RV_span()
    for name, attribute, law, bounds in [
        ("rv_systemic", "Cprior", Uniform, (low, high)),
        ("rv_offset", "offsets_prior", Uniform, (low - high, high - low)),
        ("rv_jitter", "J_RV_prior", ModifiedLogUniform, (1.0, widest)),
    ]:
        setattr(model, attribute, law(*bounds))
        priors[name] = f"{law.__name__}{bounds}"
# The rest are the paper's.
setattr(model, "J_GAIA_prior" if rv_files else "Jprior", ModifiedLogUniform(0.01, 10))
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
    steps=steps,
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
    "priors": priors,
}
Path("result.json").write_text(json.dumps(result))
