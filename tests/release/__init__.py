"""What a released credens did, which every later one must go on doing."""
