"""A survey on disk: ingest, batches, fits and tables. The workflow only orders these steps."""
