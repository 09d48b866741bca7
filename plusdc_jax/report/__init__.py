"""A fit or a study as one HTML page, which needs no network and reads well without scripts."""
