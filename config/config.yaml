# The demo survey. Every setting is described in docs/configuration.md.
# Relative paths start from the folder where snakemake is run.

# Files, folders and archive zips of epoch astrometry.
inputs:
  - resources/demo

# Or a list of Gaia source ids, to be downloaded.
# source_ids: config/source_ids.txt

# Optional: names, stellar masses, photometry, radial velocities and their files.
targets: resources/demo_targets.csv

# Optional: the Hipparcos-Gaia catalogue, and a table from the NASA Exoplanet Archive.
# hgca: HGCA_vEDR3.fits
# known_planets: planets.csv

out: results
seed: 0

# By default each star is fitted with all its data. A list of variants replaces that choice;
# docs/models.md has the names.
# variants: [single, kep1, scan1, scan2, scan3]

# Variants of your own. They are fitted too, unless a list of variants leaves them out.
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
