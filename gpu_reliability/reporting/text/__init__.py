"""Tables and lines of finished text, which the terminal and HTML both show."""
