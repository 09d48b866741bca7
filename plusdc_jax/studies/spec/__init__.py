"""What a study is: its designs, truth and methods, from Python or from a config."""
