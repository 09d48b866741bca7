"""The front door: `fit`, `Fit`, `fit_batch` and saved fits."""
