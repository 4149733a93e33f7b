"""Gene sets: matching them to the features, and their two tests."""
