"""What lets a run be stopped, resumed, split up and traced back."""
