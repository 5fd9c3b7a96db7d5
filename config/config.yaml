# The demo survey. Every setting is described in docs/configuration.md.
# Relative paths start from the folder where snakemake is run.

# Files, folders and archive zips of epoch astrometry.
inputs:
  - resources/demo

# Or a list of Gaia source ids, to be downloaded.
# source_ids: config/source_ids.txt

# Optional: names, stellar masses, photometry, radial velocities and their files.
targets: resources/demo_targets.csv

# Optional: the Hipparcos-Gaia catalogue, for the sheet's hip_id and the _pma variants.
# hgca: HGCA_vEDR3.fits

out: results
seed: 0

# Also built in: pair, neighbour, accel7, accel9, kep2, kepfree, single_rv, kep1_rv, kepfree_rv,
# kep1_rv_luminous, single_pma, kep1_pma, kepfree_pma.
variants: [single, kep1, scan1, scan2, scan3]

# Variants of your own; add their names to the list above.
# custom_variants:
#   kep1_robust: {keplerians: 1, likelihood: student_t}

priors:
  preset: survey  # or paper
  # eccentricity: Kumaraswamy(0.867, 3.03)

# Bayes factors. Changing them refits nothing.
thresholds:
  detection: 150
  candidate: 12

# Fit only the stars that could become candidates. There are then no population results.
screen:
  enabled: false

# Whose posterior samples are stored: all, detections or none.
samples:
  keep: detections

# The regions that get an occurrence rate, in days and Jupiter masses.
# population:
#   regions:
#     jupiters: {period: [100, 1500], mass_mjup: [1, 10]}

# The top candidates get a page of figures each. `enabled: false` leaves the report out.
report:
  max_pages: 10
