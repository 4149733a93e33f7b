"""Internal: the configuration, the manifest, and a pandera model of every table."""
